package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rplxcp/xcp/internal/clock"
	"github.com/rplxcp/xcp/internal/link"
	"github.com/rplxcp/xcp/internal/notation"
	"github.com/rplxcp/xcp/internal/scenario"
	"github.com/rplxcp/xcp/internal/scheme"
)

// These are the command lines that a user would type in each node.

// sampling makes a program print JSON at steps that line up with all the others'.
func sampling(epoch time.Time, interval time.Duration) []string {
	return []string{"--json", "--epoch", clock.FormatEpoch(epoch), "--interval", interval.String()}
}

// routerCommand returns a command whose ExtraFiles the caller must close.
func (t *Testbed) routerCommand(hop scenario.Hop, common []string) (*exec.Cmd, error) {
	s := t.scenario
	port := &s.Links[hop.Link()].Port
	command := exec.Command(t.programs.routerPath, "run", "--dev", t.hops[hop].Name,
		"--dataplane", string(port.Dataplane),
		"--cores", strconv.Itoa(port.Cores),
		"--queue", string(port.Discipline),
		"--limit", notation.FormatLimit(port.EffectiveLimit()),
		"--overhead", fmt.Sprint(port.Overhead),
		"--seed", fmt.Sprint(max(s.SeedFor(s.HopName(hop), "port"), 1)))
	add := func(args ...string) { command.Args = append(command.Args, args...) }

	switch capacity := port.Capacity.(type) {
	case link.Schedule:
		if len(capacity) == 1 {
			add("--rate", notation.FormatRate(capacity[0].Rate))
		} else {
			add("--schedule", capacity.String())
		}
	case *link.Trace:
		// In memory, since a bundled trace has no file, and so that none is left.
		file, err := memoryFile(capacity.String())
		if err != nil {
			return nil, fmt.Errorf("passing a trace to xcprouter: %w", err)
		}
		command.ExtraFiles = []*os.File{file}
		add("--trace", "/proc/self/fd/3")
	}
	if port.Discipline.Controlled() {
		add("--classes", string(port.Classes))
		for _, prefix := range port.Trust {
			add("--trust", prefix.String())
		}
	}
	if port.Discipline == link.MaxMin {
		add("--pooling=" + strconv.FormatBool(port.Pooling))
	}
	if port.Discipline == link.XCP {
		add("--drain", string(port.Drain))
		for flag, gain := range map[string]float64{"--alpha": port.Alpha, "--beta": port.Beta} {
			if gain != 0 {
				add(flag, strconv.FormatFloat(gain, 'f', -1, 64))
			}
		}
	}
	add(common...)
	return command, nil
}

func memoryFile(text string) (*os.File, error) {
	fd, err := unix.MemfdCreate("trace", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "trace")
	if _, err := file.WriteString(text); err != nil {
		_ = file.Close() // the first error is the cause
		return nil, err
	}
	return file, nil
}

func (t *Testbed) recvCommand(common []string) *exec.Cmd {
	return exec.Command(t.programs.hostPath, append([]string{"recv"}, common...)...)
}

func (t *Testbed) sendCommand(flow int, common []string) *exec.Cmd {
	f := &t.scenario.Flows[flow]
	args := []string{
		"send", scenario.ReceiverNet(flow).Host().String(),
		"--cc", string(f.CC),
		"--size", fmt.Sprint(f.Size),
		"--max-rate", notation.FormatRate(f.MaxRate),
		"--feedback", notation.FormatRTTs(f.Period),
		"--start", time.Duration(f.Start).String(),
		"--time", f.Stop.Sub(f.Start).String(),
	}
	if v := f.Video; v != nil {
		args = append(args, "--fec="+strconv.FormatBool(v.FEC))
		for _, file := range v.Files {
			args = append(args, "--video", file)
		}
		if len(v.Files) == 1 {
			args = append(args, "--pattern", v.Pattern.String())
		}
	} else if f.CC == scheme.RPL {
		args = append(args, "--layers", join(f.Layers, notation.FormatRate))
	}
	if len(f.Pauses) > 0 {
		args = append(args, "--pause", join(f.Pauses, notation.Span.String))
	}
	return exec.Command(t.programs.hostPath, append(args, common...)...)
}

func join[T any](items []T, format func(T) string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = format(item)
	}
	return strings.Join(texts, ",")
}
