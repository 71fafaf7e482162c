# Turns help texts into roff: first a program's, then that of each of its commands.

function escape(text) {
    gsub(/\\/, "\\e", text)
    gsub(/-/, "\\-", text)
    gsub(/'/, "\\(aq", text)
    return (text ~ /^\./ ? "\\&" : "") text
}

function end_section() {
    if (section == "Example") {
        print ".EE\n.RE"
    }
    section = ""
}

function print_text(text) {
    sub(/^ +/, "", text)
    if (text != "" && !skipping) {
        print escape(text)
    }
}

/^Usage: / {
    end_section()
    texts++
    if (texts == 2) {
        print ".SH COMMANDS"
    }
    print (texts == 1 ? ".SH SYNOPSIS\n.B " : ".SS ") "\"" escape(substr($0, 8)) "\""
    if (texts == 1) {
        print ".SH DESCRIPTION"
    }
    skipping = 0
    next
}

/^$/ {
    end_section()
    skipping = 0
    gap = 1
    next
}

/^(Commands|Options|Example)$/ {
    section = $0
    if (section == "Example") {
        print ".PP\nExample:\n.RS\n.EX"
    }
    next
}

# Each command gets a section of its own instead.
section == "Commands" || /^ +kalmand [a-z]+ --help$/ {
    next
}

section == "Example" {
    print escape(substr($0, 3))
    next
}

# An option. Where a command's help repeats one of the program's, it is left out.
match($0, /^  --[a-z-]+( [A-Z[][^ ]*)?/) {
    skipping = texts > 1 && section == "Options" && $1 in general
    if (texts == 1) {
        general[$1]
    }
    if (!skipping) {
        print ".TP\n.B " escape(substr($0, 3, RLENGTH - 2))
    }
    print_text(substr($0, RLENGTH + 1))
    gap = 0
    next
}

{
    if (gap) {
        print ".PP"
    }
    print_text($0)
    gap = 0
}

END {
    end_section()
}
