package nfq

import (
	"errors"
	"fmt"
	"hash/fnv"

	"golang.org/x/sys/unix"

	"github.com/rplxcp/xcp/internal/clock"
	"github.com/rplxcp/xcp/internal/mmsg"
	"github.com/rplxcp/xcp/internal/rawip"
	"github.com/rplxcp/xcp/queue"
	"github.com/rplxcp/xcp/unit"
)

const (
	// WholePacket is the most of a packet that netlink can carry.
	WholePacket = 0xffff - unix.NLA_HDRLEN

	batch = 64
	// messageSlack is room for the attributes that come before a payload.
	messageSlack = 324
	// writeSize is the most verdicts, in bytes, to gather for one write.
	writeSize = 96 << 10
)

// Config says which packets to hold.
type Config struct {
	Table   string // the name of an nftables table that is ours alone
	Dev     string
	Ingress bool // those that come in by Dev, not those that leave by it
	CopyLen int  // how much of each to read; only a WholePacket can be changed
}

// A Queue holds the packets of one interface until their verdicts are written.
// If its process dies, later packets bypass it.
type Queue struct {
	fd      int
	number  uint16
	rule    *rule
	copyLen int

	messages []mmsg.Message
	buffers  [][]byte
	pool     pool
	verdicts []byte

	// resender is set where the kernel will not take a changed packet back. The
	// original is then dropped, and the changed one sent as the router's own.
	resender  *rawip.Sender
	accepting bool // verdicts holds a packet that is to leave

	lastID           uint32
	overrun, flushed int64
}

// Open starts to hold packets, in the calling thread's network namespace.
func Open(config Config) (*Queue, error) {
	rule, err := newRule(config)
	if err != nil {
		return nil, err
	}
	// A number of the table's own, so that a rule which a killed process has
	// left behind does not feed another's queue.
	hash := fnv.New32a()
	hash.Write([]byte(config.Table))
	q := &Queue{rule: rule, copyLen: config.CopyLen}
	if q.fd, q.number, err = bind(uint16(0x4000+hash.Sum32()%0x8000), config.CopyLen); err != nil {
		return nil, errors.Join(err, rule.close())
	}
	if config.CopyLen == WholePacket && !mayRewrite() {
		if q.resender, err = rawip.Open(config.Dev); err != nil {
			return nil, errors.Join(err, q.Close())
		}
		rule.exempt(rawip.Mark)
	}
	if err := rule.install(q.number); err != nil {
		return nil, errors.Join(err, q.Close())
	}
	q.messages, q.buffers = mmsg.New(batch, config.CopyLen+messageSlack)
	q.verdicts = make([]byte, 0, writeSize)
	return q, nil
}

// FD returns a descriptor that is readable while packets wait to be read.
func (q *Queue) FD() int { return q.fd }

// Read adds a batch of packets to a list, and reports whether more may wait. It
// sets each one's Data, ID and Size, and its Arrival from the kernel's stamp.
func (q *Queue) Read(now clock.Reading, into *queue.List) (more bool, err error) {
	n, errno := mmsg.Receive(q.fd, q.messages)
	if errno != 0 {
		return false, fmt.Errorf("reading from NFQUEUE: %w", errno)
	}
	for i := range n {
		b := q.buffers[i][:q.messages[i].Len]
		m, ok := parseMessage(b)
		if !ok {
			if err := q.onRefusal(errorIn(b)); err != nil {
				return false, err
			}
			continue
		}
		q.overrun += int64(m.id - q.lastID - 1)
		q.lastID = m.id
		p := q.pool.get(len(m.payload))
		copy(p.Data, m.payload)
		p.ID, p.Size, p.Arrival = m.id, unit.Bytes(m.length), now.When(m.stamp)
		into.Push(p)
	}
	return n == batch, nil
}

// onRefusal takes the kernel's complaint about a verdict.
func (q *Queue) onRefusal(errno unix.Errno) error {
	if errno == unix.ENOENT {
		// Deleting any base chain, or an interface, discards held packets.
		q.flushed++
	} else if errno != 0 {
		return fmt.Errorf("NFQUEUE refused a verdict: %w", errno)
	}
	return nil
}

// Write sends on or drops each packet of a list, and empties it.
func (q *Queue) Write(done *queue.List) error {
	for p := done.Pop(); p != nil; p = done.Pop() {
		var payload []byte
		// Writing back a packet that was read in part would cut it short.
		if p.Changed && p.Drop == queue.NotDropped && len(p.Data) < q.copyLen {
			payload = p.Data
		}
		accept, resend := p.Drop == queue.NotDropped, payload != nil && q.resender != nil
		// A flush sends resent packets first, so none may follow an accepted one.
		if len(q.verdicts)+verdictSize(payload) > writeSize || resend && q.accepting {
			if err := q.flush(); err != nil {
				return err
			}
		}
		if resend {
			q.resender.Queue(payload)
			accept, payload = false, nil
		}
		q.verdicts = appendVerdict(q.verdicts, q.number, p.ID, accept, payload)
		q.accepting = q.accepting || accept
		q.pool.put(p)
	}
	return q.flush()
}

func (q *Queue) flush() error {
	if len(q.verdicts) == 0 {
		return nil
	}
	if q.resender != nil {
		q.resender.Flush()
		q.flushed += q.resender.TakeRefused()
	}
	_, err := unix.Write(q.fd, q.verdicts)
	if q.verdicts, q.accepting = q.verdicts[:0], false; err != nil {
		return fmt.Errorf("writing to NFQUEUE: %w", err)
	}
	return nil
}

// TakeLosses returns the packets that the kernel has dropped since the last
// call: those that were not read in time, and those that it took back.
func (q *Queue) TakeLosses() (overrun, flushed int64) {
	overrun, flushed, q.overrun, q.flushed = q.overrun, q.flushed, 0, 0
	return overrun, flushed
}

// Detach lets new packets pass. Those already held can still be read and written.
func (q *Queue) Detach() error { return q.rule.clear() }

// Close removes the rule. The kernel drops any packets that are still held.
func (q *Queue) Close() error {
	err := errors.Join(q.rule.close(), unix.Close(q.fd))
	if q.resender != nil {
		err = errors.Join(err, q.resender.Close())
	}
	return err
}

// Abandon closes the sockets and leaves the rule, for a namespace that is about
// to go. Removing a rule takes the kernel milliseconds.
func (q *Queue) Abandon() { _, _ = q.rule.conn.CloseLasting(), unix.Close(q.fd) }
