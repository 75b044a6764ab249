// The life-history study in scalar C++: xoshiro256++ with the standard library's gamma. See life_histories.py.
#include <cmath>
#include <cstdint>
#include <random>

namespace {
constexpr int steps = 25;

struct Xoshiro {
    using result_type = uint64_t;
    uint64_t a = 0x9E3779B97F4A7C15, b = 0xBF58476D1CE4E5B9, c = 0x94D049BB133111EB, d = 1;
    static constexpr uint64_t min() { return 0; }
    static constexpr uint64_t max() { return UINT64_MAX; }
    static uint64_t rotate(uint64_t x, int bits) { return x << bits | x >> (64 - bits); }
    uint64_t operator()() {
        const uint64_t word = rotate(a + d, 23) + a, shifted = b << 17;
        c ^= a, d ^= b, b ^= c, a ^= d, c ^= shifted, d = rotate(d, 45);
        return word;
    }
};

struct Beta {
    std::gamma_distribution<double> left, right;
    Beta(double a, double b) : left(a), right(b) {}
    double operator()(Xoshiro& random) {
        const double x = left(random);
        return x / (x + right(random));
    }
};

struct Dominant {
    double above_a, above_d, share;
    Dominant(double a, double b, double c, double d) {
        const double half = (a - d) / 2, root = std::sqrt(half * half + b * c);
        above_a = root - half, above_d = root + half, share = (b + above_d) / (b + c + 2 * root);
    }
};

double contract(const double (&products)[5][5], const double (&slopes)[4]) {
    double total = 0;
    for (int i = 0; i < 4; ++i)
        for (int j = 0; j <= i; ++j) total += (i == j ? 1 : 2) * slopes[i] * products[i][j] * slopes[j];
    return total;
}
}  // namespace

extern "C" void life_histories(const double* table, long scenarios, long replicates, double* errors) {
    Xoshiro random;
    for (long number = 0; number < scenarios; ++number, table += 7, errors += 2) {
        const double g = table[0];
        Beta juvenile(table[1], table[2]), adult(table[3], table[4]);
        std::gamma_distribution<double> fecundity(table[5], table[6]);
        for (long replicate = 0; replicate < replicates; ++replicate) {
            double sums[5] = {}, products[5][5] = {}, x = 0;
            for (int t = 0; t < steps; ++t) {
                const double sj = juvenile(random), sa = adult(random), rho = fecundity(random);
                if (t == 0) x = Dominant(sj * (1 - g), rho, sj * g, sa).share;
                const double young = sj * x * (1 - g) + rho * (1 - x);
                const double theta[5] = {sj, sa, rho, x, young + sj * x * g + sa * (1 - x)};
                x = young / theta[4];
                for (int i = 0; i < 5; ++i) {
                    sums[i] += theta[i];
                    for (int j = 0; j <= i; ++j) products[i][j] += theta[i] * theta[j];
                }
            }
            for (int i = 0; i < 5; ++i)
                for (int j = 0; j <= i; ++j) products[i][j] -= sums[i] * sums[j] / steps;
            const double sj = sums[0] / steps, sa = sums[1] / steps, rho = sums[2] / steps, share = sums[3] / steps;
            const Dominant mean(sj * (1 - g), rho, sj * g, sa);
            const double gap = mean.above_a + mean.above_d;
            const double transient[4] = {share, 1 - share, 1 - share, sj - sa - rho};
            const double asymptotic[4] = {(mean.above_d * (1 - g) + rho * g) / gap, mean.above_a / gap, sj * g / gap, 0};
            errors[0] += std::log(products[4][4] / contract(products, transient)) / replicates;
            errors[1] += std::log(products[4][4] / contract(products, asymptotic)) / replicates;
        }
    }
}
