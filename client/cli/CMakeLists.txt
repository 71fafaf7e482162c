pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)

# Text, numbers and rows on their way to a terminal or a file.
file(GLOB sources CONFIGURE_DEPENDS output/*.c)
add_library(kalmanctl_output STATIC memory.c ${sources})
target_include_directories(kalmanctl_output PUBLIC .)
target_link_libraries(kalmanctl_output PUBLIC PkgConfig::JANSSON m)

file(GLOB sources CONFIGURE_DEPENDS plot/*.c)
add_library(kalmanctl_plot STATIC ${sources})
target_link_libraries(kalmanctl_plot PUBLIC kalmanctl_output)

file(GLOB sources CONFIGURE_DEPENDS *.c commands/*.c)
list(REMOVE_ITEM sources ${CMAKE_CURRENT_SOURCE_DIR}/memory.c)
add_executable(kalmanctl ${sources})
target_link_libraries(kalmanctl PRIVATE kalmanctl_plot kalmanctl_input kalmanctl_output kalmand_client)
