# Reads tables of samples. It knows no sockets and no protobuf.
add_library(kalmanctl_input STATIC date.c timestamp.c zone.c)
target_include_directories(kalmanctl_input PUBLIC ..)
