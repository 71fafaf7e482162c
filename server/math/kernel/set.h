/* The build compiles this folder once for each instruction set, with KERNEL_SET as its name. */
#ifndef MATH_KERNEL_SET_H
#define MATH_KERNEL_SET_H

#define JOIN(a, b) a##b
#define QUOTE(word) #word
#define EXPAND(macro, ...) macro(__VA_ARGS__)

#define OF_THIS_SET(prefix) EXPAND(JOIN, prefix, KERNEL_SET)
#define NAME_OF_THIS_SET EXPAND(QUOTE, KERNEL_SET)

#endif
