# The daemon, with faults that a test can switch on. SQLite and libyaml are linked statically here,
# so that their allocations pass through the wrappers too.
find_library(STATIC_SQLITE libsqlite3.a REQUIRED)
find_library(STATIC_YAML libyaml.a REQUIRED)

add_executable(kalmand_faulty control.c allocation.c vfs.c)
target_link_libraries(kalmand_faulty PRIVATE
    kalmand_main -Wl,--whole-archive ${STATIC_SQLITE} ${STATIC_YAML} -Wl,--no-whole-archive
    ${CMAKE_DL_LIBS})
target_link_options(kalmand_faulty PRIVATE
    -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=strdup)
