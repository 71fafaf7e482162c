pkg_check_modules(SQLITE REQUIRED IMPORTED_TARGET sqlite3)
pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET libxxhash)

add_library(kalmand_storage STATIC
    backup.c batch.c batch_commit.c blob.c database.c journal.c reader.c store.c)
target_include_directories(kalmand_storage INTERFACE ${PROJECT_SOURCE_DIR})
target_link_libraries(kalmand_storage PRIVATE PkgConfig::SQLITE PkgConfig::XXHASH Threads::Threads)
