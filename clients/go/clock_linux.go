package cleat

import (
	"syscall"
	"time"
	"unsafe"
)

// doubt is how long the cluster gets to show that a step of the wall clock was no more than that. It covers an election.
const doubt = 2 * time.Second

const clockBoottime = 7

// now reads a steady clock. Unlike Go's own, it goes on while the machine is suspended.
func now() time.Duration {
	var reading syscall.Timespec
	_, _, errno := syscall.RawSyscall(syscall.SYS_CLOCK_GETTIME, clockBoottime, uintptr(unsafe.Pointer(&reading)), 0)
	if errno != 0 {
		// No grant would ever seem to run out.
		panic("cleat: cannot read the boot clock: " + errno.Error())
	}
	return time.Duration(reading.Nano())
}
