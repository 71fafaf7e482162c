# The peers get every advantage: this very processor, and no checks.
FLAGS = -std=c++17 -O3 -march=native -DNDEBUG -Wall -Wextra
INCLUDES = -isystem /usr/include/eigen3 -isystem /usr/include/opencv4

all: $(patsubst %.cpp,$(OUT)/%,$(wildcard *.cpp))

$(OUT)/opencv_linear: LIBRARIES = -lopencv_video -lopencv_core

$(OUT)/%: %.cpp $(wildcard *.hpp)
	$(CXX) $(FLAGS) $(INCLUDES) $< -o $@ $(LIBRARIES)
