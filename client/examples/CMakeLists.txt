add_executable(sensor sensor.c)
target_link_libraries(sensor PRIVATE kalmand_client)
