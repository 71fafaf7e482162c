pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
find_library(CSV_LIBRARY csv REQUIRED)

# Reads tables of samples; samples.h is the way in. It knows no sockets and no protobuf.
file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(kalmanctl_input STATIC ${sources})
target_link_libraries(kalmanctl_input PUBLIC kalmanctl_output PkgConfig::JANSSON ${CSV_LIBRARY})
