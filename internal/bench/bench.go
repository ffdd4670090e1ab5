// Package bench measures what forwarding a packet costs, in namespaces of its own.
package bench

import (
	"errors"
	"runtime"
	"time"

	"github.com/rplxcp/xcp/internal/namespace"
	"github.com/rplxcp/xcp/unit"
)

// warmUp lets pools and caches fill before anything is counted.
const warmUp = 200 * time.Millisecond

// A Throughput is one run of one contender.
type Throughput struct {
	Packets float64 // a second, as they reached the receiver's interface
	Allocs  float64 // for each of them
}

// Measure floods a new line for a time, with a contender as its router.
func Measure(c Contender, size unit.Bytes, length time.Duration) (t Throughput, err error) {
	line, err := namespace.NewLine(max(size, 1500))
	if err != nil {
		return t, err
	}
	defer line.Close()
	stopRouter, err := c.start(line.Egress)
	if err != nil {
		return t, err
	}
	defer func() { err = errors.Join(err, stopRouter()) }()
	stopFlood, err := Flood(line, size, 0)
	if err != nil {
		return t, err
	}
	defer func() { err = errors.Join(err, stopFlood()) }()

	time.Sleep(warmUp)
	before, _, err1 := line.Receiver.Received()
	start, allocs := time.Now(), mallocs()
	time.Sleep(length)
	allocs = mallocs() - allocs
	after, _, err2 := line.Receiver.Received()
	packets := float64(after - before)
	return Throughput{packets / time.Since(start).Seconds(), float64(allocs) / max(packets, 1)}, errors.Join(err1, err2)
}

func mallocs() uint64 {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return m.Mallocs
}
