package queue

import (
	"strings"
	"testing"

	"github.com/rplxcp/xcp/header"
)

// fill adds packets to both classes, and serve says whose leave: x for XCP's.
func fill(q *Classes, xcp, other int) {
	for i := range xcp + other {
		p := packet(0, uint32(i%2), false)
		if i >= xcp {
			p.Reason = header.Absent
		}
		q.Enqueue(0, p, new(List))
	}
}

func serve(q *Classes, n int) (order string) {
	for range n {
		order += map[bool]string{true: "x", false: "o"}[q.Dequeue(0, new(List)).Reason == header.Found]
	}
	return order
}

func TestClassesShareByTheGuarantee(t *testing.T) {
	for guarantee, want := range map[float64]int{0.02: 2, 0.5: 50, 0.75: 75} {
		q := NewClasses(Limit{Packets: 100}, 1)
		q.SetGuarantee(guarantee)
		if fill(q, 100, 100); strings.Count(serve(q, 100), "x") != want {
			t.Errorf("with %g, XCP did not get %d of 100", guarantee, want)
		}
	}
}

func TestEitherClassUsesWhatTheOtherLeavesAndOwesLittle(t *testing.T) {
	q := NewClasses(Limit{Packets: 100}, 1)
	fill(q, 100, 0)
	serve(q, 100)
	if fill(q, 3, 100); serve(q, 6) != "oxoxox" {
		t.Error("XCP was made to pay for an idle link")
	}
	serve(q, 97)
	if fill(q, 100, 100); serve(q, 29) != strings.Repeat("x", 25)+"oxox" {
		t.Error("XCP's credit is not eight frames")
	}
}

func TestEachClassHasItsOwnLimitAndOnlyOthersAreCounted(t *testing.T) {
	q := NewClasses(Limit{Packets: 10}, 1)
	fill(q, 50, 10)
	if waiting, _ := q.Backlog(); waiting != 20 || q.OtherBytes() != 10_000 || q.OtherFlows(0) != 0 {
		t.Errorf("%d wait", waiting)
	}
	if serve(q, 20); q.OtherFlows(0) != 2 {
		t.Errorf("%g other flows", q.OtherFlows(0))
	}
}
