pkg_check_modules(CHECK REQUIRED IMPORTED_TARGET check)

add_library(check_main STATIC unit/suite.c)
target_include_directories(check_main PUBLIC unit)
target_link_libraries(check_main PUBLIC PkgConfig::CHECK m)

# kalmand_suite(NAME LIBRARY...) builds test_NAME.c as a Check suite and registers it with CTest.
function(kalmand_suite name)
    add_executable(test_${name} test_${name}.c)
    target_link_libraries(test_${name} PRIVATE check_main ${ARGN})
    set_target_properties(test_${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/tests)
    add_test(NAME ${name} COMMAND test_${name} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
endfunction()

add_subdirectory(unit/numerics)
add_subdirectory(unit/server)
add_subdirectory(unit/client)
add_subdirectory(unit/input)
add_subdirectory(faults)
add_subdirectory(fuzz)
add_subdirectory(bench)
