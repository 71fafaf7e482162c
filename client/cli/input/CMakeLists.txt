pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
find_library(CSV_LIBRARY csv REQUIRED)

# Reads tables of samples; samples.h is the way in. It knows no sockets and no protobuf.
add_library(kalmanctl_input STATIC
    binding.c
    cells.c
    columns.c
    content.c
    coverage.c
    date.c
    decimal.c
    decoder.c
    json_rows.c
    keys.c
    layout.c
    lines.c
    listener.c
    merge.c
    names.c
    notation.c
    order.c
    reader.c
    records.c
    samples.c
    schema.c
    source.c
    table.c
    time_column.c
    timestamp.c
    zone.c)
target_link_libraries(kalmanctl_input PUBLIC kalmanctl_output PkgConfig::JANSSON ${CSV_LIBRARY})
