package nfq

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"
	"github.com/google/nftables/xt"
	"golang.org/x/sys/unix"
)

// The chain runs before every usual one on the way in, and after every usual
// one on the way out. So a firewall's drops, and NAT, are done with by then.
const (
	ingressPriority nftables.ChainPriority = -500
	egressPriority  nftables.ChainPriority = 500
)

const chainName = "hold"

// A rule is a table with one chain, which sends one interface's packets to a queue.
type rule struct {
	conn    *nftables.Conn
	chain   *nftables.Chain
	match   []expr.Any
	comment []byte // names the queues, so that the rule can be told from an older one
}

// newRule makes the table and an empty chain. It takes over, and empties, any
// that a killed process has left.
func newRule(config Config) (*rule, error) {
	conn, err := nftables.New(nftables.AsLasting())
	if err != nil {
		return nil, fmt.Errorf("opening nftables: %w", err)
	}
	hook, priority, key := nftables.ChainHookPostrouting, egressPriority, expr.MetaKeyOIFNAME
	if config.Ingress {
		hook, priority, key = nftables.ChainHookPrerouting, ingressPriority, expr.MetaKeyIIFNAME
	}
	// By name, so that the rule outlives the interface and matches its successor.
	name := make([]byte, unix.IFNAMSIZ)
	copy(name, config.Dev)

	table := &nftables.Table{Family: nftables.TableFamilyINet, Name: config.Table}
	r := &rule{
		conn:  conn,
		chain: &nftables.Chain{Table: table, Name: chainName, Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: &priority},
		match: []expr.Any{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: name}},
	}
	if err := r.prepare(); err != nil {
		return nil, errors.Join(err, conn.CloseLasting())
	}
	return r, nil
}

func (r *rule) prepare() error {
	r.conn.AddTable(r.chain.Table)
	r.conn.AddChain(r.chain)
	r.conn.FlushChain(r.chain)
	if err := r.conn.Flush(); err != nil {
		return fmt.Errorf("adding the nftables table %s: %w", r.chain.Table.Name, plain(err))
	}
	return nil
}

// present reports whether the chain has our rule alone. It may have none, or an old
// copy if someone saved the ruleset and loaded it again.
func (r *rule) present() bool {
	rules, err := r.conn.GetRules(r.chain.Table, r.chain)
	return err == nil && len(rules) == 1 && bytes.Equal(rules[0].UserData, r.comment)
}

// RemoveTable removes a table, if it is there. With onlyEmpty it leaves one that has a
// rule, which may by now be another process's.
func RemoveTable(name string, onlyEmpty bool) error {
	conn, table := new(nftables.Conn), &nftables.Table{Family: nftables.TableFamilyINet, Name: name}
	if _, err := conn.ListTableOfFamily(name, table.Family); err != nil {
		return nil //nolint:nilerr // none is there, or none could have been made
	}
	r := &rule{conn: conn, chain: &nftables.Chain{Table: table, Name: chainName}}
	if rules, _ := conn.GetRules(table, r.chain); onlyEmpty && len(rules) > 0 {
		return nil
	}
	conn.DelTable(table)
	return r.remove()
}

// exempt keeps packets with a firewall mark out of the queue.
func (r *rule) exempt(mark uint32) {
	r.match = append(r.match, &expr.Meta{Key: expr.MetaKeyMARK, Register: 1},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: binary.NativeEndian.AppendUint32(nil, mark)})
}

// install tries nftables' own queue statement, and then the iptables target that
// some kernels have in its place. Both are told to bypass a dead queue.
func (r *rule) install(number, total uint16) error {
	const bypass = 1
	ne := binary.NativeEndian
	info := xt.Unknown(ne.AppendUint16(ne.AppendUint16(ne.AppendUint16(ne.AppendUint16(nil, number), total), bypass), 0))
	r.comment = userdata.AppendString(nil, userdata.TypeComment, fmt.Sprintf("%d queues from %d", total, number))
	var err error
	for _, target := range []expr.Any{
		&expr.Queue{Num: number, Total: total, Flag: expr.QueueFlagBypass},
		&expr.Target{Name: "NFQUEUE", Rev: 3, Info: &info},
	} {
		r.conn.AddRule(&nftables.Rule{Table: r.chain.Table, Chain: r.chain, Exprs: append(r.match, target), UserData: r.comment})
		if err = r.conn.Flush(); err == nil {
			return nil
		}
	}
	return fmt.Errorf("adding the queue rule (is the nft_queue or xt_NFQUEUE module there? if not, try --dataplane tun): %w", plain(err))
}

// clear removes the rule and keeps the chain, whose deletion would make the
// kernel drop every held packet.
func (r *rule) clear() error {
	r.conn.FlushChain(r.chain)
	return r.remove()
}

func (r *rule) close() error {
	r.conn.DelTable(r.chain.Table)
	return errors.Join(r.remove(), r.conn.CloseLasting())
}

// remove commits a removal. If someone else has done it first, so much the better.
func (r *rule) remove() error {
	if err := r.conn.Flush(); err != nil && !errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("removing the nftables table %s: %w", r.chain.Table.Name, plain(err))
	}
	return nil
}

// plain returns the kernel's error without the library's lines around it.
func plain(err error) error {
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return errno
	}
	return err
}

// Divert adds the rule alone, for a reader of the queue that is not a Queue.
func Divert(config Config, number uint16) (remove func() error, err error) {
	r, err := newRule(config)
	if err != nil {
		return nil, err
	}
	if err := r.install(number, 1); err != nil {
		return nil, errors.Join(err, r.close())
	}
	return r.close, nil
}
