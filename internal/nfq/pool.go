package nfq

import (
	"math/bits"

	"github.com/rplxcp/xcp/queue"
)

// Buffers come in powers of two from 2^leastClass bytes to 2^16.
const leastClass = 7

// A pool recycles packets, the warmest first. It grows to the most that were
// ever held at once, and then never allocates.
type pool struct {
	free [16 - leastClass + 1][]*queue.Packet
}

func classOf(size int) int { return max(bits.Len(uint(max(size, 1)-1))-leastClass, 0) }

func (p *pool) get(size int) *queue.Packet {
	class := classOf(size)
	free := p.free[class]
	if len(free) == 0 {
		return &queue.Packet{Data: make([]byte, size, 1<<(leastClass+class))}
	}
	packet := free[len(free)-1]
	p.free[class] = free[:len(free)-1]
	*packet = queue.Packet{Data: packet.Data[:size]}
	return packet
}

func (p *pool) put(packet *queue.Packet) {
	class := classOf(cap(packet.Data))
	p.free[class] = append(p.free[class], packet)
}
