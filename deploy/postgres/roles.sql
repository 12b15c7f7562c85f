-- Run once, when the database is made. `view` owns the history, and Grafana can only read it.
\getenv writer_password STORE_PASSWORD
\getenv reader_password STORE_READER_PASSWORD
CREATE ROLE modewatch LOGIN PASSWORD :'writer_password';
CREATE ROLE grafana LOGIN PASSWORD :'reader_password';
CREATE DATABASE modewatch OWNER modewatch;
\connect modewatch
ALTER DEFAULT PRIVILEGES FOR ROLE modewatch GRANT SELECT ON TABLES TO grafana;
