// Usage: eigen_linear MATRICES SAMPLES ROUNDS STATES
// MATRICES is F, Q, H and R, each by columns. The prior is zero with covariance I.
#include "eigen_update.hpp"
#include "peer.hpp"

template <int N, int M> class Linear
{
  public:
    explicit Linear(const double *at)
        : F(at), Q(at + F.size()), H(at + 2 * F.size()), R(at + 2 * F.size() + H.size())
    {
    }

    double step(const double *row)
    {
        x = F * x;
        P = F * P * F.transpose() + Q;
        return update<N, M>(x, P, Matrix<M, 1>(row + 2) - H * x, H, R);
    }

    const double *mean() const
    {
        return x.data();
    }

  private:
    Matrix<N, N> F, Q;
    Matrix<M, N> H;
    Matrix<M, M> R;
    Matrix<N, 1> x = Matrix<N, 1>::Zero();
    Matrix<N, N> P = Matrix<N, N>::Identity();
};

template <int N, int M> static bool run_if_asked(char **argv)
{
    const std::vector<double> matrices = read_doubles(argv[1]);
    auto make = [&] { return Linear<N, M>(matrices.data()); };
    return std::strtol(argv[4], nullptr, 10) == N &&
           time_filter(make, argv[2], argv[3], 2 + M, N) == 0;
}

int main(int argc, char **argv)
{
    return argc == 5 && (run_if_asked<2, 1>(argv) || run_if_asked<4, 2>(argv) ||
                         run_if_asked<6, 3>(argv) || run_if_asked<9, 3>(argv) ||
                         run_if_asked<15, 6>(argv) || run_if_asked<36, 22>(argv))
               ? 0
               : 2;
}
