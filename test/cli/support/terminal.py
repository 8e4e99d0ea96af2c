"""Runs its arguments on a new terminal, which is typed at through standard input and read through standard output.

SIGUSR1 resizes the window from 24x80 to 40x120.
"""

import fcntl
import os
import pty
import select
import signal
import struct
import sys
import termios


def resize(descriptor, rows, columns):
    fcntl.ioctl(descriptor, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))


pid, terminal = pty.fork()
if pid == 0:
    resize(0, 24, 80)
    os.execvp(sys.argv[1], sys.argv[1:])

signal.signal(signal.SIGUSR1, lambda *_: resize(terminal, 40, 120))
while True:
    source = select.select([0, terminal], [], [])[0][0]
    try:
        data = os.read(source, 4096)
    except OSError:
        break
    if not data:
        break
    os.write(1 if source == terminal else terminal, data)

os.close(terminal)
status = os.waitpid(pid, 0)[1]
sys.exit(128 + os.WTERMSIG(status) if os.WIFSIGNALED(status) else os.WEXITSTATUS(status))
