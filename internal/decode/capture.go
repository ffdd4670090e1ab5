package decode

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
)

const (
	// maxPacket is tcpdump's longest. A file that claims more is damaged, and
	// must not be believed when memory is set aside.
	maxPacket = 256 << 10

	pcapngMagic = 0x0a0d0d0a
	// linuxSLL2 is the link type of "tcpdump -i any", 276, of which gopacket
	// keeps the low byte.
	linuxSLL2    layers.LinkType = 276 & 0xff
	linuxSLL2Len                 = 20
)

var errCutShort = errors.New("the file ends in the middle of it")

// A capture is a pcap or pcapng file.
type capture struct {
	source interface {
		gopacket.PacketDataSource
		LinkType() layers.LinkType
	}
	ng *blockGuard // nil for pcap
}

func openCapture(in io.Reader) (c *capture, err error) {
	defer survive(&err)
	buffered := bufio.NewReader(in)
	magic, err := buffered.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	c = new(capture)
	if len(magic) == 4 && binary.BigEndian.Uint32(magic) == pcapngMagic {
		c.ng = &blockGuard{in: buffered}
		c.source, err = pcapgo.NewNgReader(c.ng, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	} else {
		var reader *pcapgo.Reader
		if reader, err = pcapgo.NewReader(buffered); err == nil {
			reader.SetSnaplen(maxPacket)
			c.source = reader
		}
	}
	if err != nil {
		return nil, fmt.Errorf("not a pcap or pcapng file (%v)", err.Error())
	}
	return c, nil
}

// survive turns gopacket's panics at a damaged file into an error.
func survive(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("the file is damaged (%v)", cause)
	}
}

func (c *capture) next() (packet gopacket.Packet, err error) {
	defer survive(&err)
	data, info, err := c.source.ReadPacketData()
	// pcapgo says EOF also when a record's header is there and its data is not.
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) && (info.CaptureLength > 0 || c.ng != nil && c.ng.cut) {
		return nil, errCutShort
	} else if err != nil {
		return nil, err
	}
	linkType := c.source.LinkType()
	if len(info.AncillaryData) > 0 {
		linkType, _ = info.AncillaryData[0].(layers.LinkType)
	}
	var first gopacket.Decoder = linkType
	switch {
	case linkType == linuxSLL2 && len(data) >= linuxSLL2Len:
		first, data = layers.EthernetType(binary.BigEndian.Uint16(data)), data[linuxSLL2Len:]
	case linkType == layers.LinkTypeIPv4, linkType == layers.LinkTypeIPv6:
		first = layers.LinkTypeRaw
	}
	packet = gopacket.NewPacket(data, first, gopacket.NoCopy)
	packet.Metadata().CaptureInfo = info
	return packet, nil
}

// A blockGuard passes a pcapng file on, block by block, and refuses lengths that
// pcapgo would allocate without a check.
type blockGuard struct {
	in    *bufio.Reader
	order binary.ByteOrder
	left  int  // of the present block
	cut   bool // the file ended inside one
}

func (g *blockGuard) Read(b []byte) (int, error) {
	if g.left == 0 {
		if err := g.checkBlock(); err != nil {
			return 0, err
		}
	}
	n, err := g.in.Read(b[:min(len(b), g.left)])
	g.left -= n
	g.cut = errors.Is(err, io.EOF)
	return n, err
}

func (g *blockGuard) checkBlock() error {
	const (
		leastBlock, maxBlock                = 12, 16 << 20
		oldPacket, simplePacket, fullPacket = 2, 3, 6
	)
	head, err := g.in.Peek(leastBlock)
	if err != nil {
		g.cut = len(head) > 0
		return err
	}
	if binary.BigEndian.Uint32(head) == pcapngMagic {
		if g.order = binary.ByteOrder(binary.LittleEndian); head[8] == 0x1a {
			g.order = binary.BigEndian
		}
	}
	length, captured := g.order.Uint32(head[4:]), uint32(0)
	switch g.order.Uint32(head) {
	case simplePacket:
		captured = g.order.Uint32(head[8:])
	case oldPacket, fullPacket:
		if head, _ = g.in.Peek(24); len(head) == 24 {
			captured = g.order.Uint32(head[20:])
		}
	}
	if length < leastBlock || length > maxBlock || captured > maxPacket {
		return errors.New("the file is damaged (a block has an impossible length)")
	}
	g.left = int(length)
	return nil
}
