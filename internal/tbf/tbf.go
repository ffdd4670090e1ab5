// Package tbf makes the kernel's token bucket filter an interface's shaper and
// queue, and reads its backlog.
package tbf

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/rplxcp/xcp/internal/iface"
	"github.com/rplxcp/xcp/queue"
	"github.com/rplxcp/xcp/unit"
)

const (
	// The handles say "XC", by which a later router knows a killed one's qdisc.
	rootHandle  = 0x5843_0000
	childHandle = 0x5844_0000

	// burstTime is the lateness of its timer that the bucket makes up for.
	burstTime = time.Millisecond
	// peakRate is never reached. It is set because only a peak bucket makes TBF
	// split a super-packet, so that each part is counted, queued and timed.
	peakRate = 1 << 40
	// vlanTags is room for two.
	vlanTags = 8
)

// Config describes a shaper.
type Config struct {
	Rate     unit.Rate
	Limit    queue.Limit
	Overhead unit.Bytes // added to each IP packet
}

// A Shaper is the root qdisc of an interface.
type Shaper struct {
	dev     iface.Info
	config  Config
	sockets map[int]*nl.SocketHandle
	last    counters
}

// Install replaces an interface's default qdisc, in the calling thread's
// namespace. It refuses to replace one that someone has set up.
func Install(dev iface.Info, config Config) (*Shaper, error) {
	qdiscs, err := netlink.QdiscList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: dev.Index}})
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, fmt.Errorf("listing the qdiscs of %s: %w", dev.Name, err)
	}
	stale := false
	for _, q := range qdiscs {
		a := q.Attrs()
		if stale = stale || a.Handle == rootHandle; a.Parent == netlink.HANDLE_ROOT && a.Handle != 0 && !stale {
			return nil, fmt.Errorf(`%s has a %s qdisc that someone set up, and --dataplane ebpf needs its place: `+
				`use --dataplane nfqueue, or "tc qdisc del dev %[1]s root"`, dev.Name, q.Type())
		}
	}
	socket, err := nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	s := &Shaper{dev: dev, config: config, sockets: map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: {Socket: socket}}}
	if stale {
		err = s.remove()
	}
	if err == nil {
		err = s.set(unix.NLM_F_CREATE | unix.NLM_F_EXCL)
	}
	if err != nil {
		socket.Close()
		return nil, fmt.Errorf("adding a TBF qdisc to %s: %w", dev.Name, err)
	}
	// TBF's own queue counts bytes.
	if config.Limit.Packets > 0 {
		pfifo := s.request(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, childHandle, rootHandle|1)
		pfifo.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated("pfifo")))
		pfifo.AddData(nl.NewRtAttr(nl.TCA_OPTIONS, nl.Uint32Attr(uint32(config.Limit.Packets))))
		if _, err := pfifo.Execute(unix.NETLINK_ROUTE, 0); err != nil {
			return nil, errors.Join(fmt.Errorf("adding a pfifo qdisc to %s: %w", dev.Name, err), s.Close())
		}
	}
	return s, nil
}

// SetRate changes the rate, and keeps the packets that wait.
func (s *Shaper) SetRate(rate unit.Rate) error {
	if rate == s.config.Rate {
		return nil
	}
	s.config.Rate = rate
	if err := s.set(0); err != nil {
		return fmt.Errorf("changing the rate of %s: %w", s.dev.Name, err)
	}
	return nil
}

// extra is what must be added to the length that a qdisc sees.
func (s *Shaper) extra() unit.Bytes { return s.config.Overhead - s.dev.Header }

func (s *Shaper) set(flags int) error {
	const linkLayer = nl.LINKLAYER_ETHERNET // that is, no ATM cells
	frame := s.dev.MTU + s.dev.Header + vlanTags + max(s.extra(), 0)
	rate := uint64(math.Round(float64(s.config.Rate)))
	options := nl.TcTbfQopt{
		Rate:     nl.TcRateSpec{Linklayer: linkLayer, Rate: uint32(min(rate, math.MaxUint32)), Overhead: uint16(max(s.extra(), 0))},
		Peakrate: nl.TcRateSpec{Linklayer: linkLayer, Rate: math.MaxUint32},
		Limit:    uint32(max(s.config.Limit.Bytes, frame)),
	}
	if s.config.Limit.Packets > 0 {
		options.Limit = uint32(s.config.Limit.Packets)
	}
	attribute := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	attribute.AddRtAttr(nl.TCA_TBF_PARMS, options.Serialize())
	attribute.AddRtAttr(nl.TCA_TBF_RATE64, nl.Uint64Attr(rate))
	attribute.AddRtAttr(nl.TCA_TBF_PRATE64, nl.Uint64Attr(peakRate))
	attribute.AddRtAttr(nl.TCA_TBF_BURST, nl.Uint32Attr(uint32(max(2*frame, s.config.Rate.Over(burstTime)))))
	attribute.AddRtAttr(nl.TCA_TBF_PBURST, nl.Uint32Attr(uint32(frame)))

	request := s.request(unix.RTM_NEWQDISC, flags, rootHandle, netlink.HANDLE_ROOT)
	request.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated("tbf")))
	request.AddData(attribute)
	// TBF can only add to a length. A size table can take the link's header off.
	if s.extra() < 0 {
		const base = 1 // TCA_STAB_BASE, a struct tc_sizespec with its overhead at 4
		spec := make([]byte, 24)
		nl.NativeEndian().PutUint32(spec[4:], uint32(s.extra()))
		table := nl.NewRtAttr(nl.TCA_STAB, nil)
		table.AddRtAttr(base, spec)
		request.AddData(table)
	}
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

func (s *Shaper) request(kind, flags int, handle, parent uint32) *nl.NetlinkRequest {
	request := nl.NewNetlinkRequest(kind, flags|unix.NLM_F_ACK)
	request.Sockets = s.sockets
	request.AddData(&nl.TcMsg{Ifindex: int32(s.dev.Index), Handle: handle, Parent: parent})
	return request
}

func (s *Shaper) remove() error {
	_, err := s.request(unix.RTM_DELQDISC, 0, rootHandle, netlink.HANDLE_ROOT).Execute(unix.NETLINK_ROUTE, 0)
	return err
}

// Close gives the interface its default qdisc back. The kernel drops any packets
// that still wait.
func (s *Shaper) Close() error {
	defer s.sockets[unix.NETLINK_ROUTE].Close()
	if err := s.remove(); err != nil && !errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("removing the TBF qdisc from %s: %w", s.dev.Name, err)
	}
	return nil
}
