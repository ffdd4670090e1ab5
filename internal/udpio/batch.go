package udpio

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/rplxcp/xcp/internal/mmsg"
)

// controlLen is room for a timestamp, an address and two ECN fields.
const controlLen = 128

type messages struct {
	list     []mmsg.Message
	buffers  [][]byte
	names    []unix.RawSockaddrInet6
	controls [][controlLen]byte
}

func newMessages(size int) messages {
	m := messages{names: make([]unix.RawSockaddrInet6, batch), controls: make([][controlLen]byte, batch)}
	m.list, m.buffers = mmsg.New(batch, size)
	for i := range m.list {
		m.expect(i)
	}
	return m
}

// expect offers the kernel all of a message's room.
func (m *messages) expect(i int) {
	message := &m.list[i]
	message.Name, message.Namelen = (*byte)(unsafe.Pointer(&m.names[i])), unix.SizeofSockaddrInet6
	message.Control = &m.controls[i][0]
	message.SetControllen(controlLen)
}

// A Datagram is valid until the next Read.
type Datagram struct {
	Data []byte
	From netip.AddrPort

	// Only for a socket that listens:
	To        netip.Addr
	Stamp     int64 // when the kernel received it, in nanoseconds since 1970
	Congested bool  // ECN says "congestion experienced"
}

// Read returns a batch of the datagrams that wait.
func (s *Socket) Read() []Datagram {
	n, errno := mmsg.Receive(s.fd, s.in.list)
	if errno != 0 {
		s.trouble = errno
	}
	for i := range n {
		message, d := &s.in.list[i], &s.datagrams[i]
		*d = Datagram{Data: s.in.buffers[i][:message.Len], From: s.readName(&s.in.names[i])}
		d.readControl(s.in.controls[i][:message.Controllen])
		s.in.expect(i)
	}
	return s.datagrams[:n]
}

// Buffer returns the room in which to build the next datagram to send.
func (s *Socket) Buffer() []byte { return s.out.buffers[s.queued] }

// Queue adds the datagram just built in Buffer to the batch for a dialled peer.
func (s *Socket) Queue(datagram []byte) {
	message := &s.out.list[s.queued]
	message.Name, message.Namelen = nil, 0
	message.SetControllen(0)
	s.add(datagram)
}

// QueueTo is Queue for a socket that listens.
func (s *Socket) QueueTo(datagram []byte, from netip.Addr, to netip.AddrPort) {
	message := &s.out.list[s.queued]
	message.Namelen = s.writeName(&s.out.names[s.queued], to)
	message.SetControllen(s.writeSource(&s.out.controls[s.queued], from))
	s.add(datagram)
}

func (s *Socket) add(datagram []byte) {
	s.out.list[s.queued].Iov.SetLen(len(datagram))
	if s.queued++; s.queued == batch {
		s.Flush()
	}
}

// Flush sends the batch. A datagram that the kernel refuses twice is lost, like
// one that the network drops. The first refusal may be news of an earlier one.
func (s *Socket) Flush() {
	for pending, refusals := s.out.list[:s.queued], 0; len(pending) > 0; {
		n, errno := mmsg.Send(s.fd, pending)
		if errno != 0 {
			s.trouble = errno
			if refusals++; refusals < 2 {
				continue
			}
			n = 1
		}
		pending, refusals = pending[n:], 0
	}
	s.queued = 0
}
