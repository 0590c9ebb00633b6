# shellcheck shell=sh

# Each line of input is the id of the process now running in folder $1, or is empty for none.
# The input ends when the owner does, however that happens.
trap '' HUP INT TERM
running=
while read -r line; do
  running=$line
done
[ -z "$running" ] || signal_tree KILL "$running"

# A killed PostgreSQL leaves behind the System V segment that its lock file names.
segment=$(awk 'NR == 7 { print $2 }' "$1/data/postmaster.pid")
[ -z "$segment" ] || ipcrm -m "$segment"

# A dying process may still finish creating a file.
rm -rf "$1" || { sleep 1 && rm -rf "$1"; }
