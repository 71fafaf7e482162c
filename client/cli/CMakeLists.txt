pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)

# Text, numbers and rows on their way to a terminal or a file.
add_library(kalmanctl_output STATIC
    memory.c
    output/escape.c
    output/number.c
    output/output.c
    output/progress.c
    output/report.c
    output/rows.c
    output/shortest.c
    output/table.c
    output/terminal.c
    output/text.c
    output/time_text.c)
target_include_directories(kalmanctl_output PUBLIC .)
target_link_libraries(kalmanctl_output PUBLIC PkgConfig::JANSSON m)

add_executable(kalmanctl
    commands.c
    commands/create.c
    commands/ping.c
    estimate_rows.c
    help.c
    invocation.c
    main.c
    model_file.c
    model_source.c
    server.c
    settings.c)
target_link_libraries(kalmanctl PRIVATE kalmanctl_output kalmand_client)
