package transport

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"net/netip"

	"github.com/rplxcp/xcp/internal/wire"
)

// An idMaker makes connection ids that it can check later without having kept
// them. The high half is the sender's, and the low half a keyed hash of that
// and the sender's address.
type idMaker struct {
	mac     hash.Hash
	scratch []byte
}

func newIDMaker(secret [32]byte) idMaker {
	return idMaker{hmac.New(sha256.New, secret[:]), make([]byte, sha256.Size)}
}

func (m *idMaker) make(nonce wire.ID, from netip.AddrPort) wire.ID {
	be, address := binary.BigEndian, from.Addr().As16()
	m.mac.Reset()
	m.mac.Write(be.AppendUint32(be.AppendUint16(append(m.scratch[:0], address[:]...), from.Port()), uint32(nonce>>32)))
	return nonce>>32<<32 | wire.ID(be.Uint32(m.mac.Sum(m.scratch[:0])))
}
