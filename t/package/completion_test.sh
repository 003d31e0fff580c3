#!/usr/bin/env bash
# completion_test.sh PROGRAM: runs the completion in bash, zsh and fish, and holds it and the man page to each --help.
set -euo pipefail

deploy=$(cd "$(dirname "${BASH_SOURCE[0]}")/../../conf/deploy" && pwd)
program=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export HOME=$work
mkdir site.d functions
touch site.yaml
cp "$deploy/completion/crema.zsh" functions/_crema

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# Each of these reads command lines, and prints a line for each with what the shell offers at its end.

bash_offers() {
    local line
    # shellcheck source=conf/deploy/completion/crema.bash
    source "$deploy/completion/crema.bash"
    while IFS= read -r line; do
        read -ra COMP_WORDS <<<"${line//=/ = }"
        [[ $line != *' ' ]] || COMP_WORDS+=('')
        COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        "$(complete -p crema | cut -d' ' -f3)" || true
        echo "${COMPREPLY[*]}"
    done
}

fish_offers() {
    # shellcheck disable=SC2016
    fish --no-config -c 'set fish_complete_path; source $argv[1]
        while read -l line; echo (complete -C "$line" | string replace -r "\t.*" "" | string replace -r "^--.*=" ""); end' \
        "$deploy/completion/crema.fish"
}

# zsh completes only in its line editor, so one runs on a pseudo-terminal, with Tab inserting every match.
zsh_offers() {
    cat >setup.zsh <<'TEXT'
fpath=($HOME/functions $fpath)
autoload -U compinit && compinit -u -D
zstyle ':completion:*' completer _all_matches _complete
zstyle ':completion:*' insert true
report() { LBUFFER=$1; zle complete-word; print -r -- "${BUFFER#${1%[ =]*}?}" >>offers; }
report_all() { local line; while IFS= read -r line; do BUFFER=; report "$line"; done <lines; BUFFER=exit; zle accept-line; }
zle -N report_all && bindkey '^T' report_all
TEXT
    cat >lines
    : >offers
    zsh -fc 'zmodload zsh/zpty; zpty shell zsh -fi; zpty -w shell "source setup.zsh; print rea\${:-}dy"
        zpty -r shell seen "*ready*"; zpty -wn shell "$1"; zpty -r shell >/dev/null; true' zsh $'\cT'
    tr -d '=' <offers
}

flags_in_help() {
    "$program" "$@" --help | grep -E '^ +(-[a-zA-Z], )?--|^  crema --' | grep -oP '^[^(]{0,26}?\K--[a-z-]+' | sort -u
}

cases=()
# offers LINE WORD...
offers() {
    cases+=("$1|${*:2}")
}

page=$(groff -man -rHY=0 -Tascii -ww -P-cbu "$deploy/crema.1" 2>warnings)
[ ! -s warnings ] || fail "the man page: $(cat warnings)"
for command in '' top tail advice explain purge simulate; do
    mapfile -t flags < <(flags_in_help ${command:+"$command"})
    [ "$command" != simulate ] || flags+=(--help)
    for word in "crema $command" "${flags[@]}"; do
        grep -qF -- "$word" <<<"$page" || fail "the man page lacks $word"
    done
    offers "crema ${command:+$command }--" "${flags[@]}"
done
offers 'crema t' top tail
offers 'crema con' config
offers 'crema top --by ' misses hits bytes origin_time
offers 'crema top --by=o' origin_time
offers 'crema tail --status 5xx --cache re' revalidated
offers 'crema purge --tag top --so' --soft
offers 'crema config --preset word' wordpress
offers 'crema explain -c site.y' site.yaml
offers 'crema --disk site' site.d

# same_words FIRST SECOND: in any order, and with or without a folder's slash.
same_words() {
    local word first second
    read -ra first <<<"${1//\//}"
    read -ra second <<<"$2"
    for word in "${first[@]}"; do [[ " ${second[*]} " == *" $word "* ]] || return 1; done
    for word in "${second[@]}"; do [[ " ${first[*]} " == *" $word "* ]] || return 1; done
}

for shell in bash zsh fish; do
    mapfile -t offered < <(printf '%s\n' "${cases[@]%|*}" | "${shell}_offers")
    for i in "${!cases[@]}"; do
        same_words "${offered[i]:-}" "${cases[i]#*|}" ||
            fail "$shell completes '${cases[i]%|*}' with '${offered[i]:-}', not '${cases[i]#*|}'"
    done
done
