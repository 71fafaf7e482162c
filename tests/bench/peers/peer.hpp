// What the peers share: they read and print as bench_step does.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <fstream>
#include <vector>

inline std::vector<double> read_doubles(const char *path)
{
    std::ifstream file(path, std::ios::binary | std::ios::ate);
    std::vector<double> values(static_cast<size_t>(file.tellg()) / sizeof(double));
    file.seekg(0).read(reinterpret_cast<char *>(values.data()),
                       static_cast<std::streamsize>(values.size() * sizeof(double)));
    return values;
}

inline double now_ns()
{
    timespec now{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return 1e9 * static_cast<double>(now.tv_sec) + static_cast<double>(now.tv_nsec);
}

// A Filter has step(row), which returns NIS, and mean(), which returns `states` values.
template <class Make>
int time_filter(Make make, const char *samples_path, const char *rounds_text, size_t width,
                size_t states)
{
    const std::vector<double> samples = read_doubles(samples_path);
    const long rounds = std::strtol(rounds_text, nullptr, 10);
    std::vector<double> mean;
    double nis = 0;

    const double start_ns = now_ns();
    for (long round = 0; round < rounds; round++) {
        auto filter = make();
        nis = 0;
        for (size_t at = 0; at < samples.size(); at += width) {
            nis += filter.step(&samples[at]);
        }
        mean.assign(filter.mean(), filter.mean() + states);
    }

    const size_t steps = samples.size() / width * static_cast<size_t>(rounds);
    std::printf("%.2f %.17g", (now_ns() - start_ns) / static_cast<double>(steps), nis);
    for (const double value : mean) {
        std::printf(" %.17g", value);
    }
    std::putchar('\n');
    return 0;
}
