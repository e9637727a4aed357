# shellcheck shell=bash
# Completes the programs from their own --help, so that it is never out of date.

_fourmap() {
  local word help path=("${COMP_WORDS[0]}") current=${COMP_WORDS[COMP_CWORD]}
  local commands='/^Subcommands:/,$ s/^  \([a-z-]*\) .*/\1/p'
  help=$("${path[@]}" --help 2>/dev/null)
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    if sed -n "$commands" <<<"$help" | grep -qxF -- "$word"; then
      path+=("$word")
      help=$("${path[@]}" --help 2>/dev/null)
    fi
  done

  local pattern=$commands
  if [[ $current == -* ]]; then
    pattern='s/^  \(-.,\)\?\(--[a-z0-9-]*\).*/\2/p'
  elif grep -qE -- "^  (-[^ ]*,)?${COMP_WORDS[COMP_CWORD - 1]//[^a-z0-9-]/_}(,[^ ]*)? [A-Z[]" <<<"$help"; then
    return # An option's value: the shell offers file names.
  fi
  mapfile -t COMPREPLY < <(compgen -W "$(sed -n "$pattern" <<<"$help")" -- "$current")
}

complete -o default -F _fourmap fourmapd fourmapctl fourmap-rpki fourmap-bench
