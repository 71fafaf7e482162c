// Usage: eigen_radar ekf|ukf SAMPLES ROUNDS
// The models in ../models/, written by hand. Channel 0 is the lidar, and the first sample is one.
#include <cmath>
#include <cstring>

#include "eigen_update.hpp"
#include "peer.hpp"

static double wrap(double angle)
{
    return std::abs(angle) <= M_PI ? angle : std::remainder(angle, 2 * M_PI);
}

static Matrix<3, 1> radar(double x, double y, double vx, double vy)
{
    const double range = std::sqrt(x * x + y * y);
    return {range, std::atan2(y, x), (x * vx + y * vy) / range};
}

static Matrix<3, 3> radar_noise()
{
    return Matrix<3, 1>(0.09, 0.0009, 0.09).asDiagonal();
}

// The lidar is linear, so both filters give it the plain update.
template <int N, class Model> class Tracker
{
  public:
    double step(const double *row)
    {
        if (row[0] == 0) {
            x.template head<2>() = Matrix<2, 1>(row + 2);
            return 0;
        }
        Model::predict(x, P, row[0]);
        if (row[1] != 0) {
            return Model::update_radar(x, P, Matrix<3, 1>(row + 2));
        }
        return update<N, 2>(x, P, Matrix<2, 1>(row + 2) - x.template head<2>(),
                            Matrix<2, N>::Identity(), 0.0225 * Matrix<2, 2>::Identity());
    }

    const double *mean() const
    {
        return x.data();
    }

  private:
    Matrix<N, 1> x = Matrix<N, 1>::Zero();
    Matrix<N, N> P = Model::prior().asDiagonal();
};

struct Extended {
    static Matrix<4, 1> prior()
    {
        return {1, 1, 1000, 1000};
    }

    static void predict(Matrix<4, 1> &x, Matrix<4, 4> &P, double dt)
    {
        Matrix<4, 4> F = Matrix<4, 4>::Identity();
        Matrix<4, 2> G = Matrix<4, 2>::Zero();
        F(0, 2) = F(1, 3) = G(2, 0) = G(3, 1) = dt;
        G(0, 0) = G(1, 1) = dt * dt / 2;
        x = F * x;
        P = F * P * F.transpose() + 9 * G * G.transpose();
    }

    static double update_radar(Matrix<4, 1> &x, Matrix<4, 4> &P, const Matrix<3, 1> &z)
    {
        const Matrix<3, 1> h = radar(x(0), x(1), x(2), x(3));
        const double c = x(0) / h(0);
        const double s = x(1) / h(0);
        const double turn = (c * x(3) - s * x(2)) / h(0);

        Matrix<3, 4> H;
        H << c, s, 0, 0, -s / h(0), c / h(0), 0, 0, -s * turn, c * turn, c, s;
        Matrix<3, 1> y = z - h;
        y(1) = wrap(y(1));
        return update<4, 3>(x, P, y, H, radar_noise());
    }
};

// Scaled sigma points with alpha = 1, beta = 2 and kappa = 0, along an upper triangular root.
struct Unscented {
    static Matrix<5, 1> prior()
    {
        return {0.0225, 0.0225, 10, 0.3, 0.1};
    }

    template <int L> static Matrix<L, 2 * L + 1> spread(const Matrix<L, L> &P)
    {
        const Matrix<L, L> root = Matrix<L, L>((L * P).reverse().llt().matrixL()).reverse();
        Matrix<L, 2 * L + 1> offsets;
        offsets << Matrix<L, 1>::Zero(), root, -root;
        return offsets;
    }

    // Leaves the points as offsets from their mean, and returns that.
    template <int M, int Count> static Matrix<M, 1> centre(Matrix<M, Count> &points, int angle)
    {
        const Matrix<M, 1> first = points.col(0);
        points.colwise() -= first;
        points.row(angle) = points.row(angle).unaryExpr(&wrap);
        const Matrix<M, 1> shift = points.rowwise().sum() / (Count - 1);
        points.colwise() -= shift;
        return first + shift;
    }

    template <int A, int B, int Count>
    static Matrix<A, B> covariance(const Matrix<A, Count> &a, const Matrix<B, Count> &b)
    {
        Matrix<Count, 1> weights = Matrix<Count, 1>::Constant(1.0 / (Count - 1));
        weights(0) = 2;
        return (a * weights.asDiagonal()).lazyProduct(b.transpose());
    }

    static void predict(Matrix<5, 1> &x, Matrix<5, 5> &P, double dt)
    {
        Matrix<7, 7> joint = Matrix<7, 7>::Zero();
        joint.topLeftCorner<5, 5>() = P;
        joint(5, 5) = 1;
        joint(6, 6) = 0.3;
        const Matrix<7, 15> offsets = spread<7>(joint);

        Matrix<5, 15> moved;
        for (int i = 0; i < 15; i++) {
            const Matrix<5, 1> p = x + offsets.col(i).head<5>();
            const double heading = p(3) + p(4) * dt / 2;
            moved.col(i) << p(0) + p(2) * dt * std::cos(heading),
                p(1) + p(2) * dt * std::sin(heading), p(2) + offsets(5, i) * dt, p(3) + p(4) * dt,
                p(4) + offsets(6, i) * dt;
        }
        x = centre(moved, 3);
        x(3) = wrap(x(3));
        P = covariance(moved, moved);
    }

    static double update_radar(Matrix<5, 1> &x, Matrix<5, 5> &P, const Matrix<3, 1> &z)
    {
        const Matrix<5, 11> offsets = spread<5>(P);
        Matrix<3, 11> seen;
        for (int i = 0; i < 11; i++) {
            const Matrix<5, 1> p = x + offsets.col(i);
            seen.col(i) = radar(p(0), p(1), p(2) * std::cos(p(3)), p(2) * std::sin(p(3)));
        }

        Matrix<3, 1> y = z - centre(seen, 1);
        y(1) = wrap(y(1));
        const Matrix<3, 3> S = covariance(seen, seen) + radar_noise();
        const Matrix<3, 3> S_inverse = S.inverse();
        const Matrix<5, 3> K = covariance(offsets, seen) * S_inverse;

        x += K * y;
        x(3) = wrap(x(3));
        P -= K * S * K.transpose();
        return y.dot(S_inverse * y);
    }
};

int main(int argc, char **argv)
{
    if (argc != 4) {
        return 2;
    }
    if (std::strcmp(argv[1], "ekf") == 0) {
        return time_filter([] { return Tracker<4, Extended>(); }, argv[2], argv[3], 5, 4);
    }
    return time_filter([] { return Tracker<5, Unscented>(); }, argv[2], argv[3], 5, 5);
}
