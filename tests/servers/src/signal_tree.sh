# shellcheck shell=sh

# Sends signal $1 to process $2 and its children. PostgreSQL's children leave the process group,
# so they are found by parent, which is stopped first so that it starts no more.
signal_tree() {
  kill -s STOP "$2" || return
  for child in $(pgrep -P "$2"); do
    kill -s "$1" "$child"
  done
  kill -s "$1" "$2"
}
