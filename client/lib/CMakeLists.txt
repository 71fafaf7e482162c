add_library(kalmand_client STATIC
    address.c
    client.c
    connection.c
    error.c
    estimates.c
    exchange.c
    ledger.c
    pending.c
    push.c
    recovery.c
    samples.c
    session.c
    sized.c
    transport.c)
target_include_directories(kalmand_client PUBLIC include)
target_link_libraries(kalmand_client PUBLIC kalmand_proto)
set_target_properties(kalmand_client PROPERTIES POSITION_INDEPENDENT_CODE ON)
