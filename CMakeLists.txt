cmake_minimum_required(VERSION 3.18)
project(kalmand VERSION 0.1.0 DESCRIPTION "A state-estimation server" LANGUAGES C)

option(KALMAND_TESTS "Build the tests and benchmarks (needs Check)" OFF)
option(KALMAND_WERROR "Treat warnings as errors" OFF)
set(KALMAND_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_FLAGS_RELEASE "-O2 -g") # assertions stay on
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/bin)

add_compile_definitions(_GNU_SOURCE KALMAND_VERSION="${PROJECT_VERSION}")
add_compile_options(-Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes -Wvla)
if(KALMAND_WERROR)
    add_compile_options(-Werror)
endif()
if(KALMAND_SANITIZE)
    add_compile_options(-O1 -fsanitize=${KALMAND_SANITIZE} -fno-sanitize-recover=all
                        -fno-omit-frame-pointer)
    add_link_options(-fsanitize=${KALMAND_SANITIZE})
endif()

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)

add_subdirectory(proto)
add_subdirectory(storage)
add_subdirectory(server)
add_subdirectory(client)
add_subdirectory(deploy)

if(KALMAND_TESTS)
    enable_testing()
    add_subdirectory(tests)
endif()
