package endpoint

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/rplxcp/xcp/internal/notation"
)

// SplitAddress reads HOST, HOST:PORT or :PORT. An IPv6 address needs brackets
// only before a port.
func SplitAddress(text string, defaultPort uint16) (host string, port uint16, err error) {
	bare := strings.TrimSuffix(strings.TrimPrefix(text, "["), "]")
	if _, err := netip.ParseAddr(bare); err == nil || !strings.Contains(text, ":") {
		return bare, defaultPort, nil
	}
	host, portText, err := net.SplitHostPort(text)
	if err != nil {
		return "", 0, fmt.Errorf("%q is not HOST or HOST:PORT", text)
	}
	number, err := notation.Count(portText, 0, 0xffff)
	if err != nil {
		return "", 0, fmt.Errorf("the port: %w", err)
	}
	return host, uint16(number), nil
}

// Resolve finds a receiver's address. It prefers IPv4, as package net does.
func Resolve(ctx context.Context, host string, port uint16) (netip.AddrPort, error) {
	address, err := netip.ParseAddr(host)
	if err != nil {
		addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		if dns, ok := errors.AsType[*net.DNSError](err); ok {
			return netip.AddrPort{}, lookupError{dns}
		} else if err != nil {
			return netip.AddrPort{}, err
		}
		address = addresses[max(slices.IndexFunc(addresses, func(a netip.Addr) bool { return a.Unmap().Is4() }), 0)]
	}
	// A socket names the zone of a sender by its number.
	if device, err := net.InterfaceByName(address.Zone()); address.Zone() != "" && err == nil {
		address = address.WithZone(strconv.Itoa(device.Index))
	}
	return netip.AddrPortFrom(address.Unmap(), port), nil
}

// A lookupError leaves out the name server.
type lookupError struct{ *net.DNSError }

func (e lookupError) Error() string { return fmt.Sprintf("cannot find the host %q: %s", e.Name, e.Err) }
func (e lookupError) Unwrap() error { return e.DNSError }

// ParseListen reads the address to receive on. A bare number is a port.
func ParseListen(text string, defaultPort uint16) (*net.UDPAddr, error) {
	if _, err := strconv.Atoi(text); err == nil {
		text = ":" + text
	}
	host, port, err := SplitAddress(text, defaultPort)
	if err != nil {
		return nil, err
	}
	return net.ResolveUDPAddr("udp", net.JoinHostPort(host, strconv.Itoa(int(port))))
}
