package queue

import "encoding/binary"

// flowHash hashes a packet's addresses and protocol, and its ports if it is
// TCP or UDP and not a fragment. hash/maphash would do, but it cannot be
// seeded, and a simulation must repeat.
func flowHash(packet []byte, seed uint64) uint64 {
	const tcp, udp = 6, 17
	var addresses, transport []byte
	var protocol byte
	switch {
	case len(packet) >= ipv4Len && packet[0]>>4 == 4:
		addresses, protocol = packet[12:ipv4Len], packet[9]
		if whole := binary.BigEndian.Uint16(packet[6:])&0x3fff == 0; whole {
			transport = packet[min(int(packet[0]&0x0f)*4, len(packet)):]
		}
	case len(packet) >= ipv6Len && packet[0]>>4 == 6:
		addresses, protocol, transport = packet[8:ipv6Len], packet[6], packet[ipv6Len:]
	}
	rest := uint64(protocol)
	if (protocol == tcp || protocol == udp) && len(transport) >= 4 {
		rest |= uint64(binary.BigEndian.Uint32(transport)) << 8
	}
	hash := seed
	for ; len(addresses) > 0; addresses = addresses[8:] {
		hash = mix(hash ^ binary.BigEndian.Uint64(addresses))
	}
	return mix(hash ^ rest)
}

// mix spreads every bit of v over the whole word.
func mix(v uint64) uint64 {
	const goldenRatio = 0x9e3779b97f4a7c15
	v = (v ^ v>>32) * goldenRatio
	v = (v ^ v>>32) * goldenRatio
	return v ^ v>>32
}
