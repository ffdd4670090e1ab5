package header

// A Reason says why bytes hold no usable header, or that they do.
type Reason uint8

// The reasons. More may be added.
const (
	Found      Reason = iota
	Absent            // a sound packet of another protocol or port, or that starts with None
	Fragment          // a part of a packet, whose whole length is unknown
	BadIP             // the IP or UDP header is cut short or contradicts itself
	Truncated         // the packet ends inside the congestion header
	BadVersion        // not version 3
	BadFormat         // none of the three formats
	BadLength         // the Length field is too small for the format
	Untrusted         // sound, but from a source that a router was told not to believe
	Demoted           // sound, but of a flow that a router has caught cheating
)

var reasonNames = [...]string{
	Found:      "found",
	Absent:     "absent",
	Fragment:   "fragment",
	BadIP:      "bad_ip",
	Truncated:  "truncated",
	BadVersion: "bad_version",
	BadFormat:  "bad_format",
	BadLength:  "bad_length",
	Untrusted:  "untrusted",
	Demoted:    "demoted",
}

// String returns the name that r has in statistics.
func (r Reason) String() string {
	if int(r) < len(reasonNames) {
		return reasonNames[r]
	}
	return "unknown"
}
