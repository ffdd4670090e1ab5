// Package pool recycles packets.
package pool

import (
	"github.com/rplxcp/xcp/queue"
)

// sizes are those of the buffers. One just holds an Ethernet frame.
var sizes = [...]int{128, 256, 512, 1024, 1536, 2048, 4096, 9472, 16 << 10, 32 << 10, 66 << 10}

// A Pool hands out the warmest packet first. It grows to the most that were ever
// out at once, and then never allocates. The zero value is ready.
type Pool struct {
	free [len(sizes)][]*queue.Packet
}

func classOf(size int) (class int) {
	for sizes[class] < size {
		class++
	}
	return class
}

// Get returns a packet that holds a copy of data, which is at most an IP packet and
// its link header.
func (p *Pool) Get(data []byte) *queue.Packet {
	class := classOf(len(data))
	free := p.free[class]
	if len(free) == 0 {
		return &queue.Packet{Data: append(make([]byte, 0, sizes[class]), data...)}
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
