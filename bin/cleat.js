#!/bin/sh
":" /*
# This file is both a shell script and a module. Node skips the script as a comment, so nothing in it may close one.
#
# As it starts, Node obeys NODE_OPTIONS, resets ignored signals, raises the limit of open files, and opens descriptors
# among the caller's. The script notes how things stood before that, for src/cli/supervise/entry.ts to read.
set +aefux
unset IFS CLEAT_ENTRY_NODE_OPTIONS CLEAT_ENTRY_PARTS CLEAT_ENTRY_DESCRIPTORS

# Skips what may come before the command's name, as src/cli/dispatch.ts does.
cleat_find_command() {
  while :; do
    case $1 in
      locks | --json | --tls | --*=*) shift ;;
      --?*) shift; [ $# = 0 ] || shift ;;
      *) cleat_command=$1; return ;;
    esac
  done
}
cleat_find_command "$@"
# These hold the whole state in memory, so they need the heap that NODE_OPTIONS gives a node.
case "$cleat_command: $*" in
  serve:* | dev:* | restore:* | backup:*" --data"* | backup:*" data="*) exec node -- "$0" "$@" ;;
esac

[ -z "${NODE_OPTIONS+set}" ] || export CLEAT_ENTRY_NODE_OPTIONS="$NODE_OPTIONS"
unset NODE_OPTIONS

# A child is asked about signals, since some shells ignore SIGQUIT for themselves.
if [ /proc/self -ef /proc/$$ ]; then
  cleat_directory=/proc/self/fd
  CLEAT_ENTRY=$(ulimit -Sn; ulimit -Hn; PATH=/usr/bin:/bin:$PATH; exec cat /proc/self/status 2>&-)
else
  cleat_directory=/dev/fd
  CLEAT_ENTRY=$(
    exec 2>/dev/null
    ulimit -Sn; ulimit -Hn
    ulimit -c 0
    cleat_mask=0
    for cleat_signal in 1 2 3 13 15; do
      /bin/sh -c "exec kill -$cleat_signal \$\$" && cleat_mask=$((cleat_mask | 1 << (cleat_signal - 1)))
    done
    printf 'SigIgn: %x\n' $cleat_mask
  )
fi
export CLEAT_ENTRY
case $cleat_command in run | once | hold) ;; *) exec node -- "$0" "$@" ;; esac

# Two of those listed are the shell's own: the directory, which is closed again by now, and this script.
export CLEAT_ENTRY_DESCRIPTORS=
for cleat_path in "$cleat_directory"/[0-9]*; do
  if [ -e "$cleat_path" ] && ! [ "$cleat_path" -ef "$0" ]; then
    CLEAT_ENTRY_DESCRIPTORS="$CLEAT_ENTRY_DESCRIPTORS ${cleat_path#"$cleat_directory"/}"
  fi
done

# The shell has already dropped some variables and added others, but Linux still has the original. The copy goes in
# parts, since one variable holds 128 KiB at most. A very large one is left out, lest there be no room to start Node.
if [ $cleat_directory != /dev/fd ] &&
  cleat_copy=$(PATH=/usr/bin:/bin:$PATH; exec base64 -w 100000 /proc/$$/environ 2>&-) && [ ${#cleat_copy} -le 800000 ]
then
  export CLEAT_ENTRY_PARTS=0
  for cleat_part in $cleat_copy; do
    export "CLEAT_ENTRY_$CLEAT_ENTRY_PARTS=$cleat_part"
    CLEAT_ENTRY_PARTS=$((CLEAT_ENTRY_PARTS + 1))
  done
  # A channel to a parent that is a Node program is the command's too.
  unset cleat_copy cleat_part NODE_CHANNEL_FD NODE_UNIQUE_ID
fi
exec node -- "$0" "$@"
*/ + "";
require("../dist/bin/main.cjs");
