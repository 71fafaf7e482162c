add_library(test_scratch STATIC scratch.c)
target_link_libraries(test_scratch PUBLIC kalmand_storage PkgConfig::CHECK)

kalmand_suite(base kalmand_base)
kalmand_suite(storage test_scratch)
kalmand_suite(session kalmand_session)
kalmand_suite(health kalmand_session)
kalmand_suite(search kalmand_analysis)
kalmand_suite(net kalmand_net)
