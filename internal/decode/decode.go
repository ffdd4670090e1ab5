// Package decode prints the XCP headers in a capture.
package decode

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/rplxcp/xcp/header"
	"github.com/rplxcp/xcp/header/layer"
	"github.com/rplxcp/xcp/internal/stats"
	"github.com/rplxcp/xcp/unit"
)

// Options says what to look for, and how to print it.
type Options struct {
	Port uint16
	JSON bool
}

// A line is one packet that should have a header.
type line struct {
	Packet int     `json:"packet"`
	Time   float64 `json:"time_s"`
	From   string  `json:"from"`
	To     string  `json:"to"`
	Error  string  `json:"error,omitempty"`
	*fields
}

type fields struct {
	Format     string     `json:"format"`
	Protocol   uint8      `json:"protocol"`
	X          float64    `json:"x_ms"`
	RTT        float64    `json:"rtt_ms"`
	Reverse    stats.Bps  `json:"reverse_bps"`
	Delta      stats.Bps  `json:"delta_bps"`
	Reserved   unit.Bytes `json:"reserved_bytes"`
	Limiter    header.Tag `json:"limiter"`
	Bottleneck header.Tag `json:"bottleneck"`
}

// File prints a file's headers to out, and their count to log. The path "-" is
// standard input.
func File(ctx context.Context, path string, options Options, out, log io.Writer) error {
	in := os.Stdin
	if path != "-" {
		var err error
		if in, err = os.Open(path); err != nil {
			return err
		}
		defer in.Close()
	}
	// In a goroutine, because a read of standard input cannot be interrupted.
	done := make(chan error, 1)
	go func() { done <- Stream(in, options, out, log) }()
	select {
	case <-ctx.Done():
		return errors.New("interrupted")
	case err := <-done:
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		return nil
	}
}

// Stream is File for a reader.
func Stream(in io.Reader, options Options, out, log io.Writer) error {
	layer.Register(options.Port)
	capture, err := openCapture(in)
	if err != nil {
		return err
	}
	var first time.Time
	var found, malformed int
	for number := 1; ; number++ {
		packet, err := capture.next()
		if errors.Is(err, io.EOF) {
			_, err = fmt.Fprintf(log, "%d packets: %d with a header, %d malformed\n", number-1, found, malformed)
			return err
		} else if err != nil {
			return fmt.Errorf("packet %d: %w", number, err)
		}
		if number == 1 {
			first = packet.Metadata().Timestamp
		}
		l, ok := describe(packet, options.Port)
		if !ok {
			continue
		}
		l.Packet, l.Time = number, stats.Round(packet.Metadata().Timestamp.Sub(first).Seconds(), 6)
		if l.fields != nil {
			found++
		} else {
			malformed++
		}
		if options.JSON {
			err = json.NewEncoder(out).Encode(l)
		} else {
			_, err = fmt.Fprintln(out, l)
		}
		if err != nil {
			return err
		}
	}
}

// describe decodes by the port given, since gopacket prefers a well-known port
// at the other end to it.
func describe(packet gopacket.Packet, port uint16) (l line, ok bool) {
	network := packet.NetworkLayer()
	if network == nil {
		return l, false
	}
	l.From, l.To = network.NetworkFlow().Src().String(), network.NetworkFlow().Dst().String()
	if udp, isUDP := packet.TransportLayer().(*layers.UDP); isUDP {
		if uint16(udp.SrcPort) != port && uint16(udp.DstPort) != port || bytes.HasPrefix(udp.Payload, []byte(header.None)) {
			return l, false
		}
		l.From = net.JoinHostPort(l.From, udp.TransportFlow().Src().String())
		l.To = net.JoinHostPort(l.To, udp.TransportFlow().Dst().String())
		packet = gopacket.NewPacket(udp.Payload, layer.Type, gopacket.NoCopy)
	} else if !carriesXCP(packet) {
		return l, false
	}
	if xcp, found := packet.Layer(layer.Type).(*layer.XCP); found {
		l.fields = &fields{
			Format: xcp.Format.String(), Protocol: xcp.Protocol,
			X: float64(xcp.X) / 1e6, RTT: float64(xcp.RTT) / 1e6,
			Reverse: stats.BpsOf(xcp.Reverse), Delta: stats.BpsOf(xcp.Delta),
			Reserved: xcp.Reserved, Limiter: xcp.Limiter, Bottleneck: xcp.Bottleneck,
		}
	} else if l.Error = "no payload"; packet.ErrorLayer() != nil {
		l.Error = packet.ErrorLayer().Error().Error()
	}
	return l, true
}

// carriesXCP reports whether a header follows the IP header directly.
func carriesXCP(packet gopacket.Packet) bool {
	switch ip := packet.NetworkLayer().(type) {
	case *layers.IPv4:
		return ip.NextLayerType() == layer.Type
	case *layers.IPv6:
		return ip.NextLayerType() == layer.Type || packet.Layer(layer.Type) != nil
	}
	return false
}

func (l line) String() string {
	text := fmt.Sprintf("%d %.6f %s > %s ", l.Packet, l.Time, l.From, l.To)
	switch {
	case l.fields == nil:
		return text + l.Error
	case l.Format == header.Minimal.String():
		return text + fmt.Sprintf("minimal, reverse %v", l.Reverse.Rate())
	}
	text += fmt.Sprintf("%s, x %.3f ms, rtt %.3f ms, delta %v, reverse %v", l.Format, l.X, l.RTT, l.Delta.Rate(), l.Reverse.Rate())
	if l.Format == header.Extended.String() {
		text += fmt.Sprintf(", reserved %d B, limiter %d, bottleneck %d", l.Reserved, l.Limiter, l.Bottleneck)
	}
	return text
}
