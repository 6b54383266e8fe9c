
# The functions above lean on the bash-completion package. These stand in for it where it is missing.
# shellcheck shell=bash

# shellcheck disable=SC2034 # the caller declares and reads the variables
__redlockctl_init_completion() {
    COMPREPLY=()
    if declare -F _get_comp_words_by_ref >/dev/null; then
        _get_comp_words_by_ref "$@" cur prev words cword
        return
    fi
    local line=${COMP_LINE:0:COMP_POINT}
    # The words get evaluated, so a line with a redirection or a substitution is left to bash.
    [[ $line != *[\<\>\(\`]* ]] || return 1
    IFS=$' \t' read -r -a words <<<"$line"
    [[ $line != *[[:space:]] ]] || words+=("")
    cword=$((${#words[@]} - 1))
    cur=${words[cword]} prev=${words[cword - 1]}
}

# Without the package, bash itself offers files whenever nothing else is offered.
__redlockctl_filedir() {
    if declare -F _filedir >/dev/null; then
        _filedir "$@"
    fi
}
