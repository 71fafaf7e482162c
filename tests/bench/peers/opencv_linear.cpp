// Usage: opencv_linear MATRICES SAMPLES ROUNDS STATES FIELDS, as for eigen_linear.
// OpenCV gives no NIS, so this does less than the others.
#include <opencv2/video/tracking.hpp>

#include "peer.hpp"

class Linear
{
  public:
    Linear(double *at, int n, int m) : filter(n, m, 0, CV_64F), z(m, 1, CV_64F)
    {
        for (cv::Mat *matrix : {&filter.transitionMatrix, &filter.processNoiseCov,
                                &filter.measurementMatrix, &filter.measurementNoiseCov}) {
            *matrix = cv::Mat(matrix->cols, matrix->rows, CV_64F, at).t();
            at += matrix->total();
        }
        cv::setIdentity(filter.errorCovPost);
    }

    double step(const double *row)
    {
        std::copy(row + 2, row + 2 + z.rows, z.ptr<double>());
        filter.predict();
        filter.correct(z);
        return 0;
    }

    const double *mean() const
    {
        return filter.statePost.ptr<double>();
    }

  private:
    cv::KalmanFilter filter;
    cv::Mat z;
};

int main(int argc, char **argv)
{
    if (argc != 6) {
        return 2;
    }
    std::vector<double> matrices = read_doubles(argv[1]);
    const int n = static_cast<int>(std::strtol(argv[4], nullptr, 10));
    const int m = static_cast<int>(std::strtol(argv[5], nullptr, 10));
    return time_filter([&] { return Linear(matrices.data(), n, m); }, argv[2], argv[3], 2 + m, n);
}
