// Package rawip sends whole IP packets out of an interface, in batches.
package rawip

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/rplxcp/xcp/internal/mmsg"
)

// Mark is the firewall mark of every packet that a Sender sends, by which a rule
// can tell them from those that are still to be taken.
const Mark = 0x58435000

const (
	batch   = 64
	ipv4Len = 20
	ipv6Len = 40
)

// A Sender keeps the order of what it is given.
type Sender struct {
	fd4, fd6 int // fd6 is -1 on a kernel without IPv6
	fd       int // of the packets that are queued
	messages [batch]mmsg.Message
	vectors  [batch]unix.Iovec
	names    [batch]unix.RawSockaddrInet6
	queued   int
	refused  int64
}

// Open returns a sender for an interface of the calling thread's namespace.
func Open(dev string) (*Sender, error) {
	fd4, err := open(unix.AF_INET, dev)
	if err != nil {
		return nil, err
	}
	s := &Sender{fd4: fd4}
	if s.fd6, err = open(unix.AF_INET6, dev); err != nil && !errors.Is(err, unix.EAFNOSUPPORT) {
		return nil, errors.Join(err, unix.Close(fd4))
	}
	for i := range s.messages {
		s.messages[i].Name, s.messages[i].Namelen = (*byte)(unsafe.Pointer(&s.names[i])), unix.SizeofSockaddrInet6
		s.messages[i].Iov = &s.vectors[i]
		s.messages[i].SetIovlen(1)
	}
	return s, nil
}

func open(family int, dev string) (int, error) {
	fd, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
	if err != nil {
		return -1, fmt.Errorf("opening a raw socket: %w", err)
	}
	err = errors.Join(
		unix.BindToDevice(fd, dev),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, Mark),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BROADCAST, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, 4<<20),
	)
	if err != nil {
		return -1, errors.Join(fmt.Errorf("setting up a raw socket: %w", err), unix.Close(fd))
	}
	return fd, nil
}

// Queue adds a packet to the batch. It must stay as it is until Flush.
func (s *Sender) Queue(packet []byte) {
	var fd int
	var name unix.RawSockaddrInet6
	switch {
	case len(packet) >= ipv4Len && packet[0]>>4 == 4:
		fd = s.fd4
		*(*unix.RawSockaddrInet4)(unsafe.Pointer(&name)) = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: [4]byte(packet[16:])}
	case len(packet) >= ipv6Len && packet[0]>>4 == 6:
		fd, name = s.fd6, unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: [16]byte(packet[24:])}
	default:
		s.refused++
		return
	}
	if fd != s.fd || s.queued == batch {
		s.Flush()
	}
	s.fd, s.names[s.queued], s.vectors[s.queued].Base = fd, name, &packet[0]
	s.vectors[s.queued].SetLen(len(packet))
	s.queued++
}

// Flush sends the batch.
func (s *Sender) Flush() {
	for pending := s.messages[:s.queued]; len(pending) > 0; {
		n, errno := mmsg.Send(s.fd, pending)
		if errno != 0 {
			s.refused, n = s.refused+1, 1
		}
		pending = pending[n:]
	}
	s.queued = 0
}

// TakeRefused returns the packets that the kernel would not send, since the last call.
func (s *Sender) TakeRefused() int64 {
	refused := s.refused
	s.refused = 0
	return refused
}

// Close closes the sockets.
func (s *Sender) Close() error {
	if s.fd6 < 0 {
		return unix.Close(s.fd4)
	}
	return errors.Join(unix.Close(s.fd4), unix.Close(s.fd6))
}
