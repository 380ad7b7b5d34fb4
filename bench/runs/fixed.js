const [url, , token] = process.argv.slice(2);
const response = await fetch(`${url}/data`, { headers: { authorization: `Bearer ${token}` } });
if ((await response.json()).id !== 7) throw new Error("Wrong response");
