add_library(numerics_rig STATIC dense.c rig.c textbook.c)
target_link_libraries(numerics_rig PUBLIC kalmand_filter check_main)

foreach(name
        factors kernels integration distributions rotation
        expressions model_text
        estimators kalman extended unscented least_squares particle kalman_bucy moving_horizon)
    kalmand_suite(${name} numerics_rig)
endforeach()

target_link_options(test_estimators PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc)
