// Package iface says what a dataplane must know of a network interface.
package iface

import (
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/rplxcp/xcp/unit"
)

// EthernetHeader is the length of the addresses and type before an IP packet.
const EthernetHeader unit.Bytes = 14

// Info describes an interface.
type Info struct {
	Name   string
	Index  int
	MTU    unit.Bytes
	Header unit.Bytes // what precedes the IP header as a packet leaves: Ethernet's, or nothing
}

// bare lists the kinds of link whose packets start at the IP header.
var bare = []string{"none", "ppp", "ipip", "sit", "tunnel6", "void", "unknown519"}

// Lookup describes an interface of the calling thread's namespace.
func Lookup(name string) (Info, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return Info{}, fmt.Errorf("looking up %s: %w", name, err)
	}
	a := link.Attrs()
	info := Info{Name: name, Index: a.Index, MTU: unit.Bytes(a.MTU)}
	if a.EncapType == "ether" || a.EncapType == "loopback" {
		info.Header = EthernetHeader
	} else if !slices.Contains(bare, a.EncapType) {
		return info, fmt.Errorf("%s is a link of type %s, which only --dataplane nfqueue can serve", name, a.EncapType)
	}
	return info, nil
}
