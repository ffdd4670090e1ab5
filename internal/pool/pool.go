// Package pool recycles packets.
package pool

import (
	"math/bits"

	"github.com/rplxcp/xcp/queue"
)

// Buffers come in powers of two from 2^leastClass bytes to 2^mostClass.
const leastClass, mostClass = 7, 17

// A Pool hands out the warmest packet first. It grows to the most that were ever
// out at once, and then never allocates. The zero value is ready.
type Pool struct {
	free [mostClass - leastClass + 1][]*queue.Packet
}

func classOf(size int) int { return max(bits.Len(uint(max(size, 1)-1))-leastClass, 0) }

// Get returns a packet that holds a copy of data.
func (p *Pool) Get(data []byte) *queue.Packet {
	class := classOf(len(data))
	free := p.free[class]
	if len(free) == 0 {
		return &queue.Packet{Data: append(make([]byte, 0, 1<<(leastClass+class)), data...)}
	}
	packet := free[len(free)-1]
	p.free[class] = free[:len(free)-1]
	*packet = queue.Packet{Data: append(packet.Data[:0], data...)}
	return packet
}

// Put takes a packet back. Its Data stays as it is until the next Get.
func (p *Pool) Put(packet *queue.Packet) {
	class := classOf(cap(packet.Data))
	p.free[class] = append(p.free[class], packet)
}
