package nfq

import (
	"errors"
	"fmt"
	"hash/fnv"

	"golang.org/x/sys/unix"

	"github.com/rplxcp/xcp/internal/rawip"
)

// Config says which packets to hold.
type Config struct {
	Table   string // the name of an nftables table that is ours alone
	Dev     string
	Ingress bool // those that come in by Dev, not those that leave by it
	CopyLen int  // how much of each to read; only a WholePacket can be changed
	Queues  int  // to spread them over, by a hash of their addresses and protocol
}

// RouterTable names the table of an interface's router.
func RouterTable(dev string) string { return "xcprouter-" + dev }

// A Hold is a rule and the queues that it feeds. If its process dies, later
// packets bypass it.
type Hold struct {
	Queues []*Queue
	rule   *rule
}

// Open starts to hold packets, in the calling thread's network namespace.
func Open(config Config) (*Hold, error) {
	rule, err := newRule(config)
	if err != nil {
		return nil, err
	}
	h := &Hold{rule: rule}
	if err := h.open(config); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

func (h *Hold) open(config Config) error {
	if err := h.bind(config); err != nil {
		return fmt.Errorf("binding an NFQUEUE queue (is the nfnetlink_queue module there? if not, try --dataplane tun): %w", err)
	}
	if config.CopyLen == WholePacket && !mayRewrite() {
		h.rule.exempt(rawip.Mark)
		for _, q := range h.Queues {
			var err error
			if q.resender, err = rawip.OpenRouted(config.Dev); err != nil {
				return err
			}
		}
	}
	return h.rule.install(h.Queues[0].number, uint16(len(h.Queues)))
}

// bind finds a run of free queues. It starts from a number of the table's own, so
// that a rule which a killed process has left does not feed another's queue.
func (h *Hold) bind(config Config) error {
	const tries = 64
	hash := fnv.New32a()
	hash.Write([]byte(config.Table))
	for number, taken := uint16(0x4000+hash.Sum32()%0x8000), 0; len(h.Queues) < max(config.Queues, 1); number++ {
		q, err := newQueue(number, config.CopyLen)
		if err == nil {
			h.Queues = append(h.Queues, q)
			continue
		}
		// A queue that is taken refuses even root, with EPERM.
		if taken++; !errors.Is(err, unix.EPERM) || taken == tries {
			return err
		}
		if err := h.closeQueues(); err != nil {
			return err
		}
	}
	return nil
}

// TakeLosses returns the packets that the kernel has dropped since the last call:
// those that were not read in time, and those that it discarded after that. It may
// be called while the queues are in use.
func (h *Hold) TakeLosses() (overrun, flushed int64) {
	for _, q := range h.Queues {
		overrun, flushed = overrun+q.overrun.Swap(0), flushed+q.flushed.Swap(0)
		if q.resender != nil {
			flushed += q.resender.TakeRefused()
		}
	}
	return overrun, flushed
}

// Restore puts the rule back if it has gone, and reports whether it had.
func (h *Hold) Restore() (bool, error) {
	if h.rule.present() {
		return false, nil
	}
	if err := h.rule.prepare(); err != nil {
		return false, err
	}
	return true, h.rule.install(h.Queues[0].number, uint16(len(h.Queues)))
}

// Detach lets new packets pass. Those already held can still be read and written.
func (h *Hold) Detach() error { return h.rule.clear() }

// Close removes the rule. The kernel drops any packets that are still held.
func (h *Hold) Close() error { return errors.Join(h.rule.close(), h.closeQueues()) }

// Abandon closes the sockets and leaves the table. Removing one takes the kernel
// milliseconds, and makes it drop the packets of every queue in the namespace.
func (h *Hold) Abandon() { _, _ = h.rule.conn.CloseLasting(), h.closeQueues() }

func (h *Hold) closeQueues() (err error) {
	for _, q := range h.Queues {
		if err = errors.Join(err, unix.Close(q.fd)); q.resender != nil {
			err = errors.Join(err, q.resender.Close())
		}
	}
	h.Queues = nil
	return err
}
