// The loops over the rows of a loss.
#include "bindings/binding.h"
#include "bindings/records.h"
#include "core/elementary.h"

namespace lpmodel::bindings {
namespace {

template <class T>
void require_rows(Index size, interior::Quartet<T> quartet) {
    require_size(size, quartet.u, quartet.v, quartet.z_u, quartet.z_v);
}

void bind_norms(nb::module_ module) {
    define(module, "largest", [](ConstValues values) { return largest(values); });
    define(module, "power_sum", [](ConstValues values, double p) { return power_sum(values, p); });
    define(module, "raise_to", [](Values values, double exponent) { raise_to(values, exponent); });
    define(module, "kkt_sums", [](ConstValues r, ConstValues y, double multiple, LossSlope loss) {
        require_size(r.size(), y);
        return kkt_sums(r, y, multiple, loss);
    });
    define(module, "split_kkt_sums", [](Split split, ConstValues y, SplitMultiples multiples, LossSlope loss) {
        require_size(y.size(), split.u, split.v, split.z_u, split.z_v);
        return split_kkt_sums(split, y, multiples, loss);
    });
}

void bind_interior(nb::module_ module) {
    using namespace interior;
    using Written = Quartet<double>;
    using Read = Quartet<const double>;
    define(module, "start", [](ConstValues r, Written point, double width, double slope, Shape shape) {
        require_rows(r.size(), point);
        start(r, point, width, slope, shape);
    });
    define(module, "advance", [](Written point, Read changes, Step step, Shape shape, Values y, Values r) {
        require_rows(r.size(), point);
        require_rows(r.size(), changes);
        require_size(r.size(), y);
        advance(point, changes, step, shape, y, r);
    });
    define(module, "linearise", [](Read point, double kappa, Shape shape, Values defect, Values D, Values w) {
        require_rows(defect.size(), point);
        require_size(defect.size(), D, w);
        return linearise(point, kappa, shape, defect, D, w);
    });
    define(
        module, "right_side",
        [](Read point, ConstValues defect, Read changes, double second_order, Shape shape, Values base, Values per_mu) {
            require_rows(defect.size(), point);
            require_rows(defect.size(), changes);
            require_size(defect.size(), base, per_mu);
            return right_side(point, defect, changes, second_order, shape, base, per_mu);
        });
    define(module, "expand",
           [](Read point, ConstValues defect, Written changes, ConstValues fitted, double dkappa, Target target,
              Shape shape) {
               require_rows(defect.size(), point);
               require_rows(defect.size(), changes);
               require_size(defect.size(), fitted);
               return expand(point, defect, changes, fitted, dkappa, target, shape);
           });
}

void bind_descent(nb::module_ module) {
    using namespace descent;
    define(module, "try_length", [](ConstValues r, ConstValues d, double length, double unit, double p, Values g) {
        require_size(r.size(), d, g);
        return try_length(r, d, length, unit, p, g);
    });
    define(module, "gradient", [](ConstValues b, ConstValues fitted, double p, Values g) {
        require_size(b.size(), g, fitted.empty() ? b : fitted);
        return gradient(b, fitted, p, g);
    });
    define(module, "total_curvature", [](ConstValues r, ConstValues g, double least_r) {
        require_size(r.size(), g);
        return total_curvature(r, g, least_r);
    });
    define(module, "accept_step",
           [](Values r, ConstValues d, double length, Values g, double g_factor, Values y, double y_factor) {
               require_size(r.size(), d, g, y);
               return accept_step(r, d, length, g, g_factor, y, y_factor);
           });
    define(module, "gncs_weights", [](ConstValues r, ConstValues g, ConstValues y, GncsRule rule, Values w) {
        require_size(r.size(), g, y, w);
        gncs_weights(r, g, y, rule, w);
    });
    define(module, "gncs_multipliers",
           [](ConstValues r, ConstValues g, ConstValues w, double even_weight, ConstValues d, Values y) {
               require_size(r.size(), g, w, d, y);
               return gncs_multipliers(r, g, w, even_weight, d, y);
           });
}

void bind_smoothing(nb::module_ module) {
    using namespace newton;
    define(module, "start_sums", [](ConstValues r, ConstValues scales) {
        require_size(r.size(), scales);
        return start_sums(r, scales);
    });
    define(module, "take_step", [](RowVectors rows, ConstValues fitted, double length, double even_weight) {
        require_size(fitted.size(), rows.r, rows.g, rows.w, rows.y);
        take_step(rows, fitted, length, even_weight);
    });
    define(module, "linearise", [](RowVectors rows, ConstValues scales, Smoothing smoothing, double quantile_skew) {
        require_size(scales.size(), rows.r, rows.g, rows.w, rows.y);
        return linearise(rows, scales, smoothing, quantile_skew);
    });
    define(module, "linearise_huber",
           [](RowVectors rows, ConstValues scales, Smoothing smoothing, ConstValues thresholds) {
               require_size(scales.size(), rows.r, rows.g, rows.w, rows.y, thresholds);
               return linearise_huber(rows, scales, smoothing, thresholds);
           });
    define(module, "lump", [](Values w, ConstValues scales, double share) {
        require_size(w.size(), scales);
        return lump(w, scales, share);
    });
}

} // namespace

void bind_losses(nb::module_ &module) {
    bind_norms(module.def_submodule("norms"));
    bind_interior(module.def_submodule("interior"));
    bind_descent(module.def_submodule("descent"));
    bind_smoothing(module.def_submodule("smoothing"));
}

} // namespace lpmodel::bindings
