package header

import "encoding/binary"

const (
	ipv4Len = 20
	ipv6Len = 40
	udpLen  = 8

	protoHopByHop    = 0
	protoUDP         = 17
	protoRouting     = 43
	protoFragment    = 44
	protoDestination = 60

	// maxExtensions bounds the work that one IPv6 packet can cause.
	maxExtensions = 8
)

// Find looks in an IPv4 or IPv6 packet for a header: at the start of a UDP
// datagram from or to port, or as IP protocol 253. The Location is valid only
// if the Reason is Found.
func Find(packet []byte, port uint16) (Location, Reason) {
	protocol, start, end, reason := ipPayload(packet)
	if reason != Found {
		return Location{}, reason
	}
	switch protocol {
	case IPProtocol:
		return Location{offset: uint16(start)}, check(packet[start:end])
	case protoUDP:
		udp := packet[start:end]
		if len(udp) < udpLen {
			return Location{}, BadIP
		}
		if binary.BigEndian.Uint16(udp) != port && binary.BigEndian.Uint16(udp[2:]) != port {
			return Location{}, Absent
		}
		length := int(binary.BigEndian.Uint16(udp[4:]))
		if length < udpLen || length > len(udp) {
			return Location{}, BadIP
		}
		return Location{offset: uint16(start + udpLen), udp: true}, check(udp[udpLen:length])
	}
	return Location{}, Absent
}

// ipPayload returns the protocol and the bounds of what follows the IP header
// and its options or extensions.
func ipPayload(packet []byte) (protocol uint8, start, end int, reason Reason) {
	switch {
	case len(packet) >= ipv4Len && packet[0]>>4 == 4:
		return ipv4Payload(packet)
	case len(packet) >= ipv6Len && packet[0]>>4 == 6:
		return ipv6Payload(packet)
	}
	return 0, 0, 0, BadIP
}

func ipv4Payload(packet []byte) (protocol uint8, start, end int, reason Reason) {
	start, end = int(packet[0]&0x0f)*4, int(binary.BigEndian.Uint16(packet[2:]))
	if start < ipv4Len || start > end || end > len(packet) {
		return 0, 0, 0, BadIP
	}
	const moreFragmentsOrOffset = 0x3fff
	if binary.BigEndian.Uint16(packet[6:])&moreFragmentsOrOffset != 0 {
		return 0, 0, 0, Fragment
	}
	return packet[9], start, end, Found
}

func ipv6Payload(packet []byte) (protocol uint8, start, end int, reason Reason) {
	protocol, start, end = packet[6], ipv6Len, ipv6Len+int(binary.BigEndian.Uint16(packet[4:]))
	if end > len(packet) {
		return 0, 0, 0, BadIP
	}
	for range maxExtensions + 1 {
		switch protocol {
		case protoFragment:
			return 0, 0, 0, Fragment
		case protoHopByHop, protoRouting, protoDestination:
			if start+2 > end {
				return 0, 0, 0, BadIP
			}
			protocol, start = packet[start], start+8+int(packet[start+1])*8
			if start > end {
				return 0, 0, 0, BadIP
			}
		default:
			return protocol, start, end, Found
		}
	}
	return 0, 0, 0, Absent
}
