// The Kalman update in Joseph form, with fixed-size Eigen matrices.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/LU>

template <int Rows, int Columns> using Matrix = Eigen::Matrix<double, Rows, Columns>;

// Eigen has closed forms up to 4 by 4, which are quicker than any factorisation.
template <int M> Matrix<M, M> invert(const Matrix<M, M> &S)
{
    if constexpr (M <= 4) {
        return S.inverse();
    } else {
        return S.llt().solve(Matrix<M, M>::Identity());
    }
}

// Returns NIS.
template <int N, int M>
double update(Matrix<N, 1> &x, Matrix<N, N> &P, const Matrix<M, 1> &y, const Matrix<M, N> &H,
              const Matrix<M, M> &R)
{
    const Matrix<N, M> PHt = P * H.transpose();
    const Matrix<M, M> S_inverse = invert<M>(H * PHt + R);
    const Matrix<N, M> K = PHt * S_inverse;
    const Matrix<N, N> A = Matrix<N, N>::Identity() - K * H;

    x += K * y;
    P = A * P * A.transpose() + K * R * K.transpose();
    return y.dot(S_inverse * y);
}
