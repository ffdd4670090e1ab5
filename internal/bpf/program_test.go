package bpf

import (
	"bytes"
	"encoding/binary"
	"math"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rplxcp/xcp/control"
	"github.com/rplxcp/xcp/header"
	"github.com/rplxcp/xcp/internal/ippacket"
	"github.com/rplxcp/xcp/internal/proptest"
	"github.com/rplxcp/xcp/unit"
)

const (
	tag      = 0x1234
	overhead = 38
)

func load(t testing.TB, config Config) *Program {
	config.LinkHeader, config.Overhead, config.UDPPort = 14, overhead, header.DefaultPort
	p, err := Load(config)
	if err != nil && strings.Contains(err.Error(), "needs real root") && os.Getenv("CI") == "" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { p.Close() })
	return p
}

func frameOf(packet []byte) []byte {
	kind := uint16(0x0800)
	if packet[0]>>4 == 6 && len(packet) >= 40 {
		kind = 0x86dd
	}
	return append(binary.BigEndian.AppendUint16(make([]byte, 12), kind), packet...)
}

func inKernel(t rapid.TB, p *Program, packet []byte) []byte {
	_, frame, err := p.objects.XcpEgress.Test(frameOf(packet))
	if err != nil {
		t.Fatal(err)
	}
	return frame[14:]
}

// inGo is what dataplane.Port does to a packet.
func inGo(c *control.XCP, packet []byte, trust ...netip.Prefix) ([]byte, header.Reason) {
	packet = slices.Clone(packet)
	size := unit.Bytes(len(packet)) + overhead
	at, reason := header.Find(packet, header.DefaultPort)
	if reason == header.Found && trust != nil {
		source, _ := netip.AddrFromSlice(packet[12:16])
		if packet[0]>>4 == 6 {
			source = netip.AddrFrom16([16]byte(packet[8:]))
		}
		if !slices.ContainsFunc(trust, func(p netip.Prefix) bool { return p.Contains(source) }) {
			reason = header.Untrusted
		}
	}
	if reason != header.Found {
		c.Arrive(size, nil)
		return packet, reason
	}
	h := at.Read(packet)
	c.Arrive(size, &h)
	c.Depart(size, &h)
	at.Rewrite(packet, &h)
	return packet, reason
}

// agree reports whether two packets are the same, or would be if Delta were one
// more or less.
func agree(got, want []byte) bool {
	at, reason := header.Find(want, header.DefaultPort)
	if reason != header.Found || bytes.Equal(got, want) {
		return bytes.Equal(got, want)
	}
	h, delta := at.Read(want), at.Read(got).Delta
	off := math.Abs(float64(delta - h.Delta))
	h.Delta, want = delta, slices.Clone(want)
	at.Rewrite(want, &h)
	return off == 1 && bytes.Equal(got, want)
}

func logUniform(t *rapid.T, least, most float64, name string) float64 {
	return least * math.Pow(most/least, float64(rapid.IntRange(0, 1000).Draw(t, name))/1000)
}

// drawController returns one in the middle of any kind of interval.
func drawController(t *rapid.T) *control.XCP {
	capacity := unit.Rate(logUniform(t, 125, 12.5e9, "capacity"))
	c, err := control.NewXCP(0, capacity, control.Config{Tag: tag})
	if err != nil {
		t.Fatal(err)
	}
	x := 0.1 * logUniform(t, 1e-3, 1e4, "flows")
	c.Add(control.Sums{
		XCP: capacity.Over(time.Duration(logUniform(t, 1e6, 4e8, "load"))), X: x, XRTT: x * logUniform(t, 1e-3, 3, "rtt"),
	})
	c.Update(c.Deadline(), capacity, capacity.Over(time.Duration(logUniform(t, 1, 1e8, "queue"))))
	return c
}

func drawPacket(t *rapid.T) []byte {
	h := header.Header{
		Format: rapid.SampledFrom([]header.Format{header.Extended, header.Standard, header.Minimal}).Draw(t, "format"),
		X:      time.Duration(logUniform(t, 1, 17e9, "x")), RTT: time.Duration(logUniform(t, 1, 17e9, "rtt")),
		Delta:    unit.Rate(logUniform(t, 0.1, 3e9, "delta") * rapid.SampledFrom([]float64{1, 1, -1}).Draw(t, "sign")),
		Reserved: unit.Bytes(logUniform(t, 0.1, 5e9, "reserved")), Limiter: header.Tag(rapid.IntRange(0, 1).Draw(t, "limiter")),
	}
	payload := append(h.Append(nil), rapid.SliceOfN(rapid.Byte(), 0, 30).Draw(t, "tail")...)
	v6 := rapid.Bool().Draw(t, "IPv6")
	addresses := map[bool][]string{false: {"10.0.0.1", "10.0.0.1", "10.0.0.1", "253.0.0.1"}, true: {"fd00::1", "fd00::1", "fd00::1", "a00::1"}}[v6]
	address := netip.MustParseAddr(rapid.SampledFrom(addresses).Draw(t, "address"))
	packet := ippacket.Raw(address, address, header.IPProtocol, payload)
	if ports := rapid.SampledFrom([][2]uint16{{1, 9270}, {9270, 1}, {1, 1}, {}}).Draw(t, "ports"); ports[0] != 0 {
		packet = ippacket.UDP(netip.AddrPortFrom(address, ports[0]), netip.AddrPortFrom(address, ports[1]), payload)
		if rapid.IntRange(0, 5).Draw(t, "no checksum") == 5 {
			clear(packet[len(packet)-len(payload)-2:][:2])
		}
	}
	for range rapid.SampledFrom([]int{0, 0, 0, 1, 2, 8, 9}).Draw(t, "options") {
		if v6 {
			packet = slices.Insert(packet, 40, packet[6], 0, 1, 4, 0, 0, 0, 0)
			packet[5], packet[6] = packet[5]+8, rapid.SampledFrom([]byte{0, 43, 60, 60, 44}).Draw(t, "extension")
		} else {
			packet = slices.Insert(packet, 20, 1, 1, 1, 1)
			packet[0], packet[3] = packet[0]+1, packet[3]+4
		}
	}
	for range rapid.SampledFrom([]int{0, 0, 1, 3}).Draw(t, "damage") {
		packet[rapid.IntRange(0, len(packet)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "byte")
	}
	if rapid.IntRange(0, 9).Draw(t, "cut") == 9 {
		// The kernel's test harness takes nothing shorter than an IP header.
		packet = packet[:rapid.IntRange(20, len(packet)).Draw(t, "length")]
	}
	return packet
}

func TestKernelAndGoGiveTheSameBytes(t *testing.T) {
	trust := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/31"), netip.MustParsePrefix("fd00::/8")}
	p := load(t, Config{Tag: tag, Trust: trust, Class: 1})
	var seen [header.Untrusted + 1]int64
	proptest.Check(t, func(t *rapid.T) {
		for range 10 {
			c := drawController(t)
			twin := *c
			if _, err := p.Take(); err != nil || p.Publish(c.Terms()) != nil {
				t.Fatal("the maps failed")
			}
			var reasons [len(seen)]int64
			packets := rapid.SliceOfN(rapid.Custom(drawPacket), 10, 30).Draw(t, "packets")
			for _, packet := range packets {
				want, reason := inGo(c, packet, trust...)
				if got := inKernel(t, p, packet); !agree(got, want) {
					t.Fatalf("%v\nsent   %x\nkernel %x\nGo     %x", reason, packet, got, want)
				}
				reasons[reason]++
				seen[reason]++
			}

			// The sums must lead a controller to the same next interval.
			arrivals, err := p.Take()
			twin.Add(arrivals.Sums)
			end, capacity := c.Deadline(), c.State().Capacity
			slack := unit.Bytes(len(packets)).Per(c.State().Interval) // a byte of each reservation
			c.Update(end, capacity, 0)
			twin.Update(end, capacity, 0)
			if got, want := twin.State(), c.State(); err != nil || arrivals.Reasons != reasons || math.Abs(float64(got.Input-want.Input)) > float64(slack) ||
				math.Abs(got.Flows-want.Flows) > 1e-6 || (got.Interval-want.Interval).Abs() > 5*time.Microsecond {
				t.Fatalf("%v\nkernel %v %+v\nGo     %v %+v", err, arrivals.Reasons, got, reasons, want)
			}
		}
	})
	if slices.Min(seen[:]) == 0 {
		t.Errorf("some kind of packet was never tried: %v", seen)
	}
}

func idle(t testing.TB, p *Program) *control.XCP {
	c, err := control.NewXCP(0, unit.Gbit, control.Config{Tag: tag})
	if err == nil {
		err = p.Publish(c.Terms())
	}
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func sample() []byte {
	h, address := header.Header{Format: header.Extended, X: time.Microsecond, RTT: time.Second, Delta: 1e9}, netip.MustParseAddrPort("10.0.0.1:9270")
	return ippacket.UDP(address, address, h.Append(nil))
}

func TestFilterFallsSilentWithoutItsRouter(t *testing.T) {
	p := load(t, Config{Tag: tag, expiring: true})
	if !bytes.Equal(inKernel(t, p, sample()), sample()) {
		t.Error("it gave feedback on stale terms")
	}
	if idle(t, p); bytes.Equal(inKernel(t, p, sample()), sample()) {
		t.Error("it gave none on fresh ones")
	}
}

func FuzzKernelAndGo(f *testing.F) {
	p := load(f, Config{Tag: tag})
	f.Add(sample())
	f.Fuzz(func(t *testing.T, packet []byte) {
		if len(packet) < 20 || len(packet) > 1500 {
			return
		}
		if want, _ := inGo(idle(t, p), packet); !agree(inKernel(t, p, packet), want) {
			t.Errorf("Go gave %x", want)
		}
	})
}
