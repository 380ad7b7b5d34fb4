import configFor from "../../vitest.config.js";

const base = configFor({ mode: "test" });

export default {
  ...base,
  test: { ...base.test, include: ["test/released/*.test.js"], exclude: [] },
};
