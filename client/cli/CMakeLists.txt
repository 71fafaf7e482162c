pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)

# Text, numbers and rows on their way to a terminal or a file.
add_library(kalmanctl_output STATIC
    memory.c
    output/document.c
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
    output/time_text.c
    output/whole_file.c)
target_include_directories(kalmanctl_output PUBLIC .)
target_link_libraries(kalmanctl_output PUBLIC PkgConfig::JANSSON m)

add_library(kalmanctl_plot STATIC
    plot/axis.c
    plot/canvas.c
    plot/chart.c
    plot/map.c
    plot/panel.c
    plot/series.c
    plot/svg.c
    plot/svg_chart.c
    plot/svg_map.c
    plot/text_chart.c
    plot/text_map.c)
target_link_libraries(kalmanctl_plot PUBLIC kalmanctl_output)

add_executable(kalmanctl
    commands.c
    commands/backup.c
    commands/check.c
    commands/create.c
    commands/delete.c
    commands/export.c
    commands/feed.c
    commands/feed_block.c
    commands/feed_options.c
    commands/feed_pipeline.c
    commands/feed_sessions.c
    commands/fit.c
    commands/forecast.c
    commands/history.c
    commands/import.c
    commands/list.c
    commands/models.c
    commands/ping.c
    commands/plot.c
    commands/plot_map.c
    commands/reset.c
    commands/show.c
    commands/show_document.c
    commands/show_map.c
    commands/show_screen.c
    commands/simulate.c
    commands/smooth.c
    commands/stats.c
    commands/watch.c
    credentials.c
    describe.c
    download.c
    estimate_rows.c
    help.c
    invocation.c
    main.c
    model_file.c
    model_source.c
    pages.c
    range.c
    row.c
    server.c
    settings.c)
target_link_libraries(kalmanctl PRIVATE kalmanctl_plot kalmanctl_input kalmanctl_output kalmand_client)
