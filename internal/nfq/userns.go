package nfq

import "golang.org/x/sys/unix"

// initialUserNamespace is the inode of the machine's own user namespace.
const initialUserNamespace = 0xeffffffd

// mayRewrite reports whether a verdict may carry a changed packet. Recent kernels
// allow that only in network namespaces that the initial user namespace owns, and
// elsewhere drop the packet without a word.
func mayRewrite() bool {
	network, err := unix.Open("/proc/thread-self/ns/net", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return true // without /proc, this is no container
	}
	defer unix.Close(network)
	owner, err := unix.IoctlRetInt(network, unix.NS_GET_USERNS)
	if err != nil {
		return true
	}
	defer unix.Close(owner)
	var status unix.Stat_t
	return unix.Fstat(owner, &status) != nil || status.Ino == initialUserNamespace
}
