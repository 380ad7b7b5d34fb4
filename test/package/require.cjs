const { run } = require("./app.js");

run(require("grantline"), [
  require("grantline/electron").netFetch,
  require("grantline/providers").github,
  require("grantline/postgres").PostgresStorage,
  require("grantline/redis").RedisStorage,
  require("grantline/undici").interceptor,
]);
