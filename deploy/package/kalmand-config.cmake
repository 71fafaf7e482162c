# find_package(kalmand) gives kalmand::client, the shared library, and kalmand::client_static.
include(CMakeFindDependencyMacro)
find_dependency(OpenSSL 3)
find_dependency(PkgConfig)

pkg_check_modules(PROTOBUF_C QUIET IMPORTED_TARGET libprotobuf-c)
if(NOT PROTOBUF_C_FOUND)
    set(kalmand_FOUND FALSE)
    set(kalmand_NOT_FOUND_MESSAGE "kalmand needs protobuf-c (libprotobuf-c-dev on Debian)")
    return()
endif()

include(${CMAKE_CURRENT_LIST_DIR}/kalmand-targets.cmake)
